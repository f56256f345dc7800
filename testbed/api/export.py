"""Take one logged event out of a run file."""

from testbed.analysis.logged import logged_event
from testbed.dynamics.event import Event
from testbed.files import PathLike, check_output, write_text
from testbed.logs import warns_once
from testbed.record.reading import open_run


@warns_once
def export_event(
    run: PathLike,
    sample: int | None,
    slot: int,
    out: PathLike | None = None,
    *,
    loss: str | None = None,
) -> Event:
    """Rebuild a logged event, complete, and write it as JSON if `out` is given. Count from 0.

    `loss` names one of the losses tested in that slot, in place of the worst. An exact run
    needs no `sample`.
    """
    if out is not None:
        check_output(out, run)
    with open_run(run) as file:
        event = logged_event(file, sample, slot, loss)
    if out is not None:
        optional = "initial_hz", "later_losses", "shedding", "blocks", "generation_relays"
        unused = {key for key in optional if not getattr(event, key)}
        write_text(
            out,
            event.model_dump_json(indent=1, by_alias=True, exclude=unused, exclude_none=True)
            + "\n",
        )
    return event

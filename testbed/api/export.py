"""Take one logged event out of a run file."""

from testbed.dynamics.event import Event, from_batch
from testbed.dynamics.finishing import lengthened, undecided
from testbed.dynamics.simulator import simulate
from testbed.errors import InputError
from testbed.files import PathLike, check_output, write_text
from testbed.record.reading import open_run


def export_event(run: PathLike, sample: int, slot: int, out: PathLike | None = None) -> Event:
    """Rebuild a logged event, complete, and write it as JSON if `out` is given. Count from 0."""
    if out is not None:
        check_output(out, run)
    with open_run(run) as file:
        file.require_samples()
        for name, index, count in (
            ("sample", sample, file.samples),
            ("slot", slot, file.case.slots),
        ):
            if not 0 <= index < count:
                raise InputError(f"{run} has no {name} {index}. Give 0 to {count - 1}")
        events = file.events(slice(sample, sample + 1), slot)
        batch = events.batch
        if len(undecided(simulate(batch), file.case.spec.security)):
            batch = lengthened(batch)
        event = from_batch(batch, file.case.region_names, events.responders.names)
    if out is not None:
        unused = {key for key in ("later_losses", "shedding") if not getattr(event, key)}
        write_text(
            out,
            event.model_dump_json(indent=1, by_alias=True, exclude=unused, exclude_none=True)
            + "\n",
        )
    return event

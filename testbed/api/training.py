"""Train a case's surrogate."""

from importlib.util import find_spec
from pathlib import Path

from testbed.case.model import Case
from testbed.dynamics.system import System
from testbed.exceptions import InputError
from testbed.files import PathLike, Paths, as_paths, check_output, check_outputs
from testbed.logs import logger, warns_once
from testbed.readers.case.loading import as_case
from testbed.surrogate.card import Card
from testbed.surrogate.dataset import build_training_set
from testbed.surrogate.store import check_model_path, own_model_path, save_surrogate
from testbed.uncertainty.sampling import case_errors
from testbed.uncertainty.streams import check_seed

log = logger(__name__)


@warns_once
def train_surrogate(
    case: Case | PathLike,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    errors: Paths | None = None,
) -> Card:
    """Simulate a training set, train the PLB-PINN, and write its encoder and card.

    Without `out` the model goes where the case will find it. Needs the `train` extra.
    """
    case = as_case(case)
    check_seed(seed)
    if not (find_spec("torch")):
        raise InputError("training needs torch. Install this package with its `train` extra")
    path = own_model_path(case) if out is None else Path(out)
    if out is None:
        check_outputs(path.parent, [path.name])
    else:
        check_output(path)
    check_model_path(path)

    from testbed.dispatch.day import with_slot_ties
    from testbed.surrogate.training import train

    system, fitted = System(with_slot_ties(case)), case_errors(case, as_paths(errors))
    log.info("simulating %s training events", f"{case.spec.surrogate.events:,}")
    surrogate = train(system, build_training_set(system, fitted, seed), seed)
    save_surrogate(surrogate, path)
    log.info("wrote %s and its card %s", path, path.with_suffix(".json").name)
    return surrogate.card

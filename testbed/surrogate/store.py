"""Where a case's surrogate is kept: an ONNX file with its JSON card beside it."""

import filecmp
from pathlib import Path

from testbed.case.model import Case
from testbed.dynamics.system import System
from testbed.exceptions import InputError
from testbed.files import bundled, write_files
from testbed.logs import logger
from testbed.readers.case.loading import file_of
from testbed.readers.tables.documents import read_json, validate
from testbed.readers.tables.text import read_bytes
from testbed.surrogate.card import Card, digest, fingerprint
from testbed.surrogate.runtime import Surrogate

log = logger(__name__)


def own_model_path(case: Case) -> Path:
    """Where `train` writes, and the first place that is read. Nothing writes into a package."""
    if case.spec.surrogate.model:
        return file_of(case, case.spec.surrogate.model)
    if case.source is None or case.source.is_relative_to(bundled("scenarios")):
        return Path("models") / f"{Path(case.spec.name).name}.onnx"
    return case.source.with_suffix(".onnx")


def check_model_path(path: Path) -> None:
    """Refuse a name whose card would replace some other JSON file."""
    card_path = path.with_suffix(".json")
    if path.suffix.lower() != ".onnx":
        raise InputError(f"{path}: a model's name should end in .onnx")
    if card_path.exists() and b'"onnx_sha256"' not in read_bytes(card_path):
        raise InputError(f"the model's card would replace {card_path}. Choose another name")


def save_surrogate(surrogate: Surrogate, path: Path) -> None:
    card = (surrogate.card.model_dump_json(indent=1) + "\n").encode()
    write_files(path.parent, {path.name: surrogate.onnx, path.with_suffix(".json").name: card})


def load_surrogate(path: Path) -> Surrogate:
    onnx, card_path = read_bytes(path), path.with_suffix(".json")
    card = validate(Card, read_json(card_path), card_path)
    if card.onnx_sha256 != digest(onnx):
        raise InputError(f"{path} is not the model that {card_path} describes. Train it again")
    return Surrogate(onnx, card)


def find_surrogate(case: Case, would_help: bool = True) -> Surrogate | None:
    """The case's own model, or else a bundled one of its name, if trained for the same physics."""
    own, physics = own_model_path(case), fingerprint(System(case))
    names = [f"{case.spec.name}-n-1"] if case.spec.security.losses == "n-1" else []
    names.append(case.spec.name)
    shipped = [
        path for name in names for path in bundled("models").glob("*.onnx") if path.stem == name
    ]
    # In a clone, `own` is the shipped model for one loss, which must not hide that for N-1.
    is_trained = own.is_file() and not any(filecmp.cmp(own, path, False) for path in shipped)
    paths = [own, *shipped] if is_trained else shipped
    paths = [own] if case.spec.surrogate.model else paths
    for path in paths:
        surrogate = load_surrogate(path)
        if surrogate.card.physics == physics:
            return surrogate
    if not would_help:
        return None
    reason = (
        f"{paths[0].name} is stale: it was trained for other physics"
        if paths
        else "no surrogate is trained"
    )
    log.warning(
        "%s, so the simulator works alone. To train one, run `testbed train` on this case with "
        "the same settings. That needs this package's `train` extra",
        reason,
    )
    return None

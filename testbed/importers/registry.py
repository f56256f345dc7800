"""Every format that `import` reads. A new one is a folder beside this file, and a row here."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from testbed.exceptions import InputError
from testbed.importers.common.draft import Draft
from testbed.importers.matpower.importer import import_matpower
from testbed.importers.pglib.importer import import_pglib
from testbed.importers.psse.importer import import_psse
from testbed.importers.pypsa.files import is_pypsa_folder
from testbed.importers.pypsa.importer import import_pypsa
from testbed.importers.rts.importer import import_rts_gmlc


class Importer(NamedTuple):
    name: str
    read: Callable[..., Draft]  # takes the path, the day or None, and its options by name
    options: tuple[str, ...] = ()
    suffix: str | None = None  # of its files
    is_its_folder: Callable[[Path], bool] | None = None

    def recognises(self, path: Path) -> bool:
        if path.is_dir():
            return bool(self.is_its_folder and self.is_its_folder(path))
        return path.suffix.lower() == self.suffix


# The first that recognises a source reads it. RTS-GMLC takes any folder, so it comes last.
IMPORTERS = (
    Importer("MATPOWER", import_matpower, ("regions",), ".m"),
    Importer("PSS/E", import_psse, ("regions", "dyr"), ".raw"),
    Importer("pglib-uc", import_pglib, (), ".json"),
    Importer("PyPSA", import_pypsa, ("regions", "carriers"), ".nc", is_pypsa_folder),
    Importer("RTS-GMLC", import_rts_gmlc, ("until",), None, Path.is_dir),
)


def read_source(path: Path, day: date | None, **options: Any) -> Draft:
    """An option that was not given is None."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    importer = next((each for each in IMPORTERS if each.recognises(path)), None)
    if importer is None:
        files = ", ".join(f"{each.name} {each.suffix}" for each in IMPORTERS if each.suffix)
        folders = " or ".join(each.name for each in IMPORTERS if each.is_its_folder)
        raise InputError(
            f"{path} is no file that can be imported ({files}), nor a {folders} folder"
        )
    for option, value in options.items():
        if value is not None and option not in importer.options:
            owners = " and ".join(each.name for each in IMPORTERS if option in each.options)
            raise InputError(f"--{option} applies only to {owners}")
    return importer.read(path, day, **{option: options[option] for option in importer.options})

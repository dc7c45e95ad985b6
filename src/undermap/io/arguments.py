"""What a program may hand to a job's function, in place of a settings model or a file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from undermap.errors import InputError
from undermap.io.dialect import adopted, dialect_kept
from undermap.io.listings import Listing, write_table
from undermap.settings import S, flattened, validated

AnyPath: TypeAlias = str | os.PathLike[str]
AnyTable: TypeAlias = AnyPath | Mapping[str, ArrayLike]
Named: TypeAlias = Mapping[str, Any]


@contextmanager
def settings_of(model: type[S], given: S | Named | None) -> Iterator[S]:
    """Names are taken as `--set` takes them, and those of `tables.` hold within the block."""
    if isinstance(given, model):
        yield given
    elif given is None or isinstance(given, Mapping):
        with dialect_kept():
            yield validated(model, adopted(flattened(given or {})))
    else:
        raise InputError(f"expected a {model.__name__} or a dict, not {given!r:.60}", "settings")


def path_of(given: AnyPath, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"expected a path, not {type(given).__name__}", name)
    return Path(given)


def is_columns(given: object) -> bool:
    """A data frame has keys too, though it is no `Mapping`."""
    return hasattr(given, "keys")


@contextmanager
def table_file(given: AnyTable, name: str) -> Iterator[Path]:
    """Columns go through the one reader of tables, so their names and units mean the same."""
    if not is_columns(given):
        yield path_of(given, name)  # type: ignore[arg-type]
        return
    with TemporaryDirectory() as folder:
        write_table(path := Path(folder, name), _listing(given, name))
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None


def _listing(given: Any, name: str) -> Listing:
    columns = {str(key): np.asarray(given[key]) for key in given}
    shapes = {values.shape for values in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise InputError("expected columns that are flat arrays of one length", name)
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return Listing(dict.fromkeys(columns, ""), list(rows))

"""The elements of a BUFR message in their order, subset by subset, whether it is compressed or not."""

from collections.abc import Collection, Iterator
from typing import Any

from meltwatch.readers import eccodes_files

Element = tuple[str, float | str | None]  # ecCodes' name, and the value unless it is missing


def subsets(handle: int, numbers: Collection[str], texts: Collection[str]) -> list[list[Element]]:
    """Only the elements with these names."""
    eccodes = eccodes_files.library("BUFR")
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    keys = [(key, key.rpartition("#")[2]) for key in _keys(eccodes, handle)]
    if eccodes.codes_get(handle, "compressedData"):
        wanted = [(key, name) for key, name in keys if key != name and (name in numbers or name in texts)]
        arrays = [(name, _values(eccodes, handle, key, name in texts)) for key, name in wanted]
        # A value that all subsets share is stored once.
        count = eccodes.codes_get(handle, "numberOfSubsets")
        return [[(name, values[index % len(values)]) for name, values in arrays] for index in range(count)]
    # Asking for all of one name at once is many times faster than asking for each key.
    present = {name for key, name in keys if key != name and name in numbers}
    pending = {name: iter(_values(eccodes, handle, name, False)) for name in present}
    found: list[list[Element]] = [[]]
    for key, name in keys:
        if key == "subsetNumber":
            found.append([])
        elif key != name and name in pending:
            found[-1].append((name, next(pending[name])))
        elif key != name and name in texts:
            found[-1].append((name, _values(eccodes, handle, key, True)[0]))
    return [subset for subset in found if subset]


def _keys(eccodes: Any, handle: int) -> Iterator[str]:
    """Those of the data section are like #3#pressure."""
    iterator = eccodes.codes_bufr_keys_iterator_new(handle)
    try:
        while eccodes.codes_bufr_keys_iterator_next(iterator):
            yield eccodes.codes_bufr_keys_iterator_get_name(iterator)
    finally:
        eccodes.codes_bufr_keys_iterator_delete(iterator)


def _values(eccodes: Any, handle: int, key: str, is_text: bool) -> list[float | str | None]:
    if is_text:
        return [text.strip() or None for text in eccodes.codes_get_string_array(handle, key)]
    values = eccodes.codes_get_double_array(handle, key).tolist()
    return [None if value in (eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG) else value for value in values]

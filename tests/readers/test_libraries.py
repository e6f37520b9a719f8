import warnings

from meltwatch.readers.libraries import quietly


def test_only_warnings_about_content_are_hidden():
    with warnings.catch_warnings(record=True, action="always") as raised, quietly():
        warnings.warn("_FillValue not used", UserWarning, stacklevel=1)
        warnings.warn("This module is deprecated", UserWarning, stacklevel=1)
        warnings.warn("use another", DeprecationWarning, stacklevel=1)
    assert [str(warning.message) for warning in raised] == ["This module is deprecated", "use another"]

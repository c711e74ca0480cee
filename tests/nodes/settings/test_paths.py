"""Paths in a file of settings start from that file's folder."""

import pytest

from nodes.output.destination import check_destinations
from nodes.settings.loading import load_settings
from nodes.settings.model import Settings
from pipeline.errors import InputError

# By what --help shows, so that a new setting which names a file is tested too.
PATHS = [
    key
    for key, field in Settings.model_fields.items()
    if field.title in ("FILE", "FOLDER", "BASE", "PATH")
]


@pytest.mark.parametrize("key", ["input", *PATHS])
def test_a_relative_path_is_beside_the_file_unless_a_flag_gives_it(tmp_path, key):
    (config := tmp_path / "station.toml").write_text(f'{key} = "name"')
    beside = str(tmp_path / "name")
    assert getattr(load_settings(config), key) in (beside, (beside,))
    assert getattr(load_settings(config, **{key: "other"}), key) in ("other", ("other",))


def test_an_empty_name_is_not_taken_for_the_folder_of_the_file(tmp_path):
    (config := tmp_path / "station.toml").write_text('separate = ""')
    with pytest.raises(InputError, match="give it a folder's name"):
        check_destinations(load_settings(config))

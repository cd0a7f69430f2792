import pickle

import pytest

from vsync_cli import Options, Report


def test_options_are_values_that_cannot_change():
    options = Options(delete="during")
    assert options.replace(rounds=1) == Options(delete="during", rounds=1) != options
    assert {options: 1}[pickle.loads(pickle.dumps(options))] == 1
    assert "delete='during'" in repr(options)
    with pytest.raises(AttributeError, match="replace"):
        options.rounds = 1


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="dryrun"):
        Options(dryrun=True)


def test_reports_share_no_list():
    Report().warnings.append("only mine")
    assert Report().warnings == []

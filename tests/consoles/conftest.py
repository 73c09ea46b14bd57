import pytest

from bridge.cli import main
from bridge.config.load import load_config
from tests.consoles.shows import Result, ddp, write_show


@pytest.fixture
def import_folder(tmp_path, capsys):
    """Runs the command. Whatever it prints must load as a config, and a refusal must print none."""

    def run(folder, *options):
        status = main(["import", "xlights", str(folder), *options])
        result = Result(status, *capsys.readouterr())
        if status:
            assert not result.text
        elif result.text:
            path = tmp_path / "imported.toml"
            path.write_text(result.text, "utf-8")
            result.config = load_config(path, root=tmp_path)
        return result

    return run


@pytest.fixture
def imported(tmp_path, import_folder):
    def run(models, *options, controllers=None):
        controllers = [ddp()] if controllers is None else controllers
        return import_folder(write_show(tmp_path / "show", controllers, models), *options)

    return run

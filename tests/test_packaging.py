"""An editable install finds a folder that the build leaves out, so only a wheel would show the omission."""

import tomllib

from kernels import FOLDERS, ROOT, module_name, source_files


def test_pyproject_lists_every_package_folder():
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    assert sorted(setuptools["packages"]) == sorted({module_name(path.parent) for path in source_files()})
    assert setuptools["package-dir"] == {module_name(ROOT / folder): folder for folder in FOLDERS}

"""Build the C core into the package. All else about the project is in pyproject.toml."""

from pathlib import Path
from runpy import run_path

from setuptools import Distribution, find_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

core = run_path("ecgcodec/native/build.py")


class BuildCore(build_ext):
    def run(self) -> None:
        root = Path() if self.inplace or self.editable_mode else Path(self.build_lib)
        core["build"](root / "ecgcodec" / "native")


class PlatformDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class WheelForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        """The core uses nothing of Python's, so only the platform matters."""
        return "py3", "none", super().get_tag()[2]


setup(
    packages=[*find_packages(include=["ecgcodec", "ecgcodec.*"]), "ecgcodec_cli"],
    package_dir={"ecgcodec": "ecgcodec", "ecgcodec_cli": "cli"},
    ext_modules=[],
    distclass=PlatformDistribution,
    cmdclass={"build_ext": BuildCore, "bdist_wheel": WheelForAnyPython},
    setup_requires=[] if core["system_compiler"]() else ["ziglang"],
)

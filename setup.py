"""The packages to install. All else about the project is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["ecgcodec", "ecgcodec.*"]), "ecgcodec_cli"],
    package_dir={"ecgcodec": "ecgcodec", "ecgcodec_cli": "cli"},
)

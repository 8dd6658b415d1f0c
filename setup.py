"""Package metadata, all of it read from settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup

root = Path(__file__).parent
parser = ConfigParser()
parser.read(root / "settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]

extras = {
    key.removeprefix("extra_"): value.split()
    for key, value in settings.items()
    if key.startswith("extra_")
}
every_extra = [name for names in extras.values() for name in names]

setup(
    name=settings["lib_name"],
    version=settings["version"],
    description=settings["description"],
    long_description=(root / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    author=settings["author"],
    license=settings["license"],
    keywords=settings["keywords"].split(),
    python_requires=">=" + settings["min_python"],
    packages=find_packages(include=["qsqr", "qsqr.*"]),
    package_data={"qsqr": ["py.typed"]},
    install_requires=settings["requirements"].split(),
    extras_require={**extras, "dev": every_extra + settings["dev_requirements"].split()},
    entry_points={"console_scripts": settings["console_scripts"].split()},
)

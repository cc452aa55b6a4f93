"""Hand the contents of settings.ini to setuptools."""

from configparser import ConfigParser

from setuptools import setup

settings = ConfigParser()
settings.read("settings.ini", encoding="utf-8")
package = settings["package"]

setup(
    version=package["version"],
    description=package["description"],
    keywords=package["keywords"].split(),
    install_requires=package["requirements"].split(),
    extras_require={name: value.split() for name, value in settings["extras"].items()},
)

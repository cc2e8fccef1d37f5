from tempfile import TemporaryDirectory

from setuptools import setup

# Nothing empties build/, so an upgrade from there would bring back modules that have been removed.
with TemporaryDirectory() as folder:
    setup(options={"build": {"build_base": folder}})

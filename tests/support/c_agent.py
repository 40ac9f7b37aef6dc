"""An exported controller, compiled and called."""

import ctypes
import shutil
import subprocess

import pytest

import fba

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc was not found")


def compiled(result, folder):
    fba.export_controller(result, folder)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]
    subprocess.run(
        ["gcc", *flags, "fba_controller.c", "-o", "controller.so", "-lm"], cwd=folder, check=True
    )
    return ctypes.CDLL(str(folder / "controller.so"))


def c_step(library, agent, y, count):
    u = (ctypes.c_double * count)()
    return library.fba_step(agent, (ctypes.c_double * len(y))(*y), u), list(u)

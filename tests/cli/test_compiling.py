import os
import pty
import subprocess
import sys

COMMAND = """
from precordia.cli import app, main

@app.command()
def one_kernel():
    import kernel

main()
"""
KERNEL = 'import numba\nnumba.njit("i8(i8)", cache=True)(lambda number: number + 1)\n'


def test_only_a_start_that_compiles_says_so(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def shown():
        screen, terminal = pty.openpty()
        command = [sys.executable, "-c", COMMAND, "one-kernel"]
        subprocess.run(command, stderr=terminal, cwd=tmp_path, check=True)
        os.write(terminal, b"$")
        text = b""
        while not text.endswith(b"$"):
            text += os.read(screen, 1000)
        os.close(screen)
        os.close(terminal)
        return text.decode()

    assert shown().count("Compiling") == 1
    assert shown() == "$"


def test_no_kernel_is_loaded_before_a_command_is_chosen():
    code = "import sys, precordia.cli; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"

import os
import subprocess
import sys


def test_pytensor_imports_where_the_home_folder_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, which even root cannot write into")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTENSOR")}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    script = "import migrato, pytensor; print(pytensor.config.base_compiledir)"

    def folder():
        line = [sys.executable, "-c", script]
        return subprocess.run(
            line, env=environment, capture_output=True, text=True, check=True
        ).stdout.strip()

    private = tmp_path / f"migrato-{os.getuid()}"
    assert folder() == str(private)
    private.chmod(0o777)
    assert folder() != str(private)

import pytest


@pytest.fixture
def file(tmp_path):
    """Write text (with `;;` for a line end) or bytes to a file, and give its path."""

    def write(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(
            content.replace(";;", "\n").encode() if isinstance(content, str) else content
        )
        return path

    return write


@pytest.fixture
def cells():
    """The counts above zero, by period, from and to, and by sector if there are any."""

    def nonzero(data, *period):
        table = data.to_counts(*period).to_frame().query("count > 0")
        return dict(
            zip(map(" ".join, table.drop(columns="count").values), table["count"], strict=True)
        )

    return nonzero

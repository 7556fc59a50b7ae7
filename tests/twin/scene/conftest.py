import pytest

from shelftwin.twin.scene.furniture import cache


@pytest.fixture(autouse=True)
def pieces_folder(tmp_path, monkeypatch):
    """Each test cuts its meshes up afresh, and leaves nothing in the user's cache."""
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "pieces")
    return tmp_path / "pieces"

import pytest

from colorme.napari_plugin.request import Request


@pytest.mark.parametrize(
    "path, typed",
    [
        (r"C:\data\cell-1.tif", r"C:\data\cell-1.tif"),
        (r"C:\actin&tubulin.tif", r'"C:\actin&tubulin.tif"'),
        ("a^b(1);c.tif", '"a^b(1);c.tif"'),
        ("C:\\my frames\\", r'"C:\my frames\\"'),
        ("5% PFA.tif", '"5% PFA.tif"'),
        ("a%PATH%.tif", '"a"^%"PATH"^%".tif"'),
    ],
)
def test_on_windows_a_name_stays_one_word_of_the_command(monkeypatch, path, typed):
    request = Request(None, 0, [], path, {"roi": ((0, 9), (0, 8))}, {})
    with monkeypatch.context() as patch:
        patch.setattr("os.name", "nt")
        command = request.command
    assert command == f'colorme reconstruct {typed} --roi "0:9,0:8" -o result --report'

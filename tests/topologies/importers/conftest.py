import pytest

from topologies.load import load_with_source


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Surveys a file with the given content. Its name tells nothing about the format."""
    folder = tmp_path_factory.mktemp("maps")

    def write_and_survey(content, name="map.txt", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_with_source({"file": name, **options}, folder, 1)

    return write_and_survey

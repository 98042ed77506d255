import pytest

from harness import folders
from harness.packages import build_packages, clone


@pytest.fixture(scope="session")
def debs():
    """The folder of the packages of the last commit, with their .changes file."""
    with folders.temporary_folder() as folder:
        build_packages(clone(folder))
        yield folder

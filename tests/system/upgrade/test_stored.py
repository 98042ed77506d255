"""An earlier release than the last is upgraded by the changelog's steps. tests/package boots this."""

from harness.apps import PYTHON
from harness.service import MEMBER
from harness.upgrade import install, released_scene, restricted, versions


def test_apps_keep_their_history_uids_and_data_and_launches_fork():
    old, new = versions()
    with released_scene(old) as scene:
        history = scene.picture()["GetExitHistory"]
        install(new)
        scene.service.systemctl("restart", "zygote-apps.service")

        assert restricted(scene.apps.call("GetExitHistory", "")[-len(history):], history) == history
        assert scene.apps.evaluate("evicted/Service", "[os.getuid(), open('file').read()]") == [
            scene.uids["evicted"], "data of evicted"]
        assert scene.service.json("--mode=fork", PYTHON, "-c", "print(1)", uid=MEMBER) == 1

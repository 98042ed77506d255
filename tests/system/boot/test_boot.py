"""For a container in which tests/package installed the packages and a home manifest before the boot."""

from harness import run, screen


def test_home_is_on_screen_and_the_package_goes_without_a_trace():
    screen.wait_for_colour("aa0000")

    run("dpkg", "--purge", "zygote-kiosk", check=True)
    assert run("pgrep", "-u", "zygote-kiosk").stdout == ""
    assert run("find", "/etc", "/run", "/usr", "/var", "-name", "*zygote-kiosk*", "-not", "-path",
               "/run/systemd/*").stdout == ""

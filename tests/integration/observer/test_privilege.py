"""What holds privilege takes nothing from another user, and runs, maps or writes nothing of theirs."""

import os
import shutil
import subprocess

import pytest

from harness import OTHER_USER, USER, attempts, read_line, run

PYTHON = "/usr/bin/python3"
AS_OTHER = f"-pUser={USER}"
PARENTS_IDS = ("import os; ids = dict(line.split(':', 1) for line in open(f'/proc/{os.getppid()}/status')); "
               "print(ids['Uid'].split()[1], ids['CapPrm'].strip())")
WITHOUT_PRIVILEGE = f"{USER} 0000000000000000\n"


@pytest.fixture
def theirs(twin):
    """A folder of USER's, with a program that prints the uid that it runs as, and a library."""
    folder = twin.folder / "theirs"
    folder.mkdir()
    (folder / "uname").write_text("#!/bin/sh\necho uid $(id -u)\n")
    (folder / "uname").chmod(0o755)
    twin.compile("theirs/libtheirs.so", "int theirs;", "-shared", "-fPIC")
    for path in (folder, *folder.iterdir()):
        os.chown(path, USER, -1)
    return folder


def test_launch_as_another_user_forks_from_a_zygote_of_that_user(twin, theirs):
    twin.module("m", "import platform; v = platform.processor()")
    twin.preload("m")
    result = twin.outcome("fork", AS_OTHER, PYTHON, "-c", f"import m; print(m.v); {PARENTS_IDS}",
                          env={"PATH": f"{theirs}:/usr/bin"})
    assert result.stdout == f"uid {USER}\n{WITHOUT_PRIVILEGE}"
    assert [zygote["Uid"] for zygote in twin.zygotes()] == [USER]


def test_definition_can_ask_for_one_zygote_for_all_users(twin):
    twin.preload("json", Shared="yes", Environment=f"PYTHONPATH={twin.library} PYTHONDONTWRITEBYTECODE=1")
    for uid in (USER, OTHER_USER):
        assert twin.outcome("fork", f"-pUser={uid}", PYTHON, "-c", PARENTS_IDS).stdout.startswith("65533 ")
    assert [zygote["Uid"] for zygote in twin.zygotes()] == [0]
    assert twin.outcome("fork", AS_OTHER, PYTHON, "-c", PARENTS_IDS,
                        env={"TZ": "UTC"}).stdout == WITHOUT_PRIVILEGE


def test_launch_with_capabilities_as_another_user_goes_by_exec(twin):
    twin.preload("json", sandbox={"User": USER, "Capabilities": "CAP_NET_BIND_SERVICE"})
    code = "print(*(line for line in open('/proc/self/status') if 'CapEff' in line))"
    result = twin.outcome("auto", "--explain", PYTHON, "-c", code)
    assert "0000000000000400" in result.stdout and "require privilege" in result.stderr


def app_output(apps, name, code, **keys):
    apps.install_plain(name, f'{PYTHON} -c "import m, os; print(\'{name} says\', {code})"', **keys)
    apps.start(name)
    return apps.output.wait(f"{name} says").split(f"{name} says ")[1].strip()


def test_apps_path_gives_it_no_code_as_root(twin, theirs, make_apps):
    twin.module("m", "import platform; v = platform.processor()")
    twin.preload("m", Environment=f"PYTHONPATH={twin.library}")
    apps = make_apps(twin.daemon)

    for name in "abc":
        assert app_output(apps, name, "m.v == f'uid {os.getuid()}'", Mode="fork",
                          Environment=f"PYTHONPATH={twin.library} PATH={theirs}:/usr/bin") == "True"


def test_apps_share_a_zygote_until_one_needs_a_value_of_its_own(twin, make_apps):
    twin.module("m", "import os; v = os.environ.get('MODE')")
    twin.preload("m", Environment=f"PYTHONPATH={twin.library}")
    apps = make_apps(twin.daemon)
    code = "m.v, os.stat(f'/proc/{os.getppid()}/').st_uid == os.getuid()"

    def start(name, variables=""):
        return app_output(apps, name, code, Mode="fork", Environment=f"PYTHONPATH={twin.library} {variables}")

    assert [start("a"), start("b", "UNREAD=1"), start("c", "MODE=own")] == ["None False", "None False",
                                                                            "own True"]
    assert sorted(zygote["Uid"] == 0 for zygote in twin.zygotes()) == [False, True]


@pytest.mark.parametrize("code", ["os.getuid()", "os.getgid()", "os.access('/etc/passwd', os.W_OK)",
                                  "os.path.exists('/etc/shadow') and os.access('/etc/shadow', os.R_OK)"])
def test_preload_that_depends_on_the_user_is_not_shared(twin, make_apps, code):
    twin.module("m", f"import os; v = {code}")
    twin.preload("m", Environment=f"PYTHONPATH={twin.library}")
    assert app_output(make_apps(twin.daemon), "a", f"m.v == ({code})", Mode="fork",
                      Environment=f"PYTHONPATH={twin.library}") == "True"


TOUCHES = {
    "program": "subprocess.run([T + '/uname'])",
    "program on PATH": "subprocess.run(['uname'], env={'PATH': T})",
    "program in a shell": "os.system(T + '/uname')",
    "interpreter": "subprocess.run([D + '/script'])",
    "library": "ctypes.CDLL(T + '/libtheirs.so')",
    "library for a child": "subprocess.run(['/bin/true'], env={'LD_PRELOAD': T + '/libtheirs.so'})",
    "read": "open(T + '/uname').close()",
    "read by descriptor": "os.open('uname', os.O_RDONLY, dir_fd=os.open(T, os.O_PATH))",
    "read by way of /proc": "open('/proc/..' + T + '/uname').close()",
    "read through their link": "open(T + '/link').close()",
    "log": "open(T + '/log', 'a')",
    "log through their link": "open(T + '/dangling', 'a')",
    "cache folder": "os.makedirs(T + '/cache/m', exist_ok=True)",
    "temporary file": "tempfile.mkstemp(dir=T)",
    "their folder as the working directory": "subprocess.run(['/bin/true'], cwd=T)",
    "target of their link": "open(os.path.realpath(T + '/dangling'), 'a')",
    "bytecode": "os.mkdir(T + '/__pycache__')",
}


@pytest.mark.parametrize("case", TOUCHES)
def test_roots_load_is_stopped_before_it_touches_what_another_user_controls(twin, theirs, case):
    (theirs / "link").symlink_to("/etc/passwd")
    (theirs / "dangling").symlink_to(twin.folder / "victim")
    shutil.copy("/bin/sh", theirs / "sh")
    (twin.folder / "script").write_text(f"#!{theirs}/sh\n")
    (twin.folder / "script").chmod(0o755)
    before = sorted(theirs.iterdir())
    twin.module("m", f"import ctypes, os, subprocess, tempfile; T, D = '{theirs}', '{twin.folder}'\n"
                + TOUCHES[case])
    twin.preload("m")

    refusal = twin.outcome("fork", PYTHON, "-c", "").stderr
    assert "m is stopped in " in refusal and "a privileged zygote will not" in refusal
    assert sorted(theirs.iterdir()) == before and not (twin.folder / "victim").exists()


@pytest.mark.parametrize("way", ["shared/folder/../file", "shared/link", "link/../file"])
def test_file_that_anyone_could_create_is_untrusted_by_any_path(twin, folder, way):
    (folder / "shared/folder").mkdir(parents=True)
    (folder / "shared").chmod(0o1777)
    (folder / "shared/link").symlink_to("file")
    (folder / "link").symlink_to("shared/folder")
    twin.module("m", f"open('{folder}/{way}', 'a')")
    twin.preload("m")

    assert f"another user could create {folder}/shared/file" in twin.outcome("fork", PYTHON, "-c", "").stderr
    assert not (folder / "shared/file").exists()


@pytest.mark.parametrize("in_child_zygote", [False, True])
def test_library_that_appears_on_a_runpath_is_never_constructed_as_root(twin, folder, in_child_zygote):
    """Its constructor would end the load with another status than a refusal's."""
    shared, own = folder / "shared", folder / "own"
    own.mkdir()
    shared.mkdir()
    shared.chmod(0o1777)
    flags = ["-shared", "-fPIC", "-Wl,-soname,libneeded.so"]
    needed = twin.compile("own/libneeded.so", "int needed(void) { return 0; }", *flags)
    planted = twin.compile("libplanted.so", """
        #include <stdlib.h>
        int needed(void) { return 0; }
        __attribute__((constructor)) static void load(void) { abort(); }""", *flags)
    outer = twin.compile("libouter.so", "int needed(void); int show(void) { return needed(); }", "-shared",
                         "-fPIC",
                         needed, f"-Wl,-rpath,{shared}/lib:{own}")
    twin.daemon.define("parent", Runtime="library", Preload="" if in_child_zygote else outer)
    if in_child_zygote:
        twin.daemon.define("child", Parent="parent", Preload=outer)
    command = [twin.daemon.programs / "zygote-library", f"{outer}:show"]
    assert twin.outcome("fork", *command).status == 0

    run("sh", "-ec", f"mkdir {shared}/lib; cp {planted} {shared}/lib/libneeded.so", uid=OTHER_USER,
        check=True)
    assert f"{shared}/lib belongs to uid {OTHER_USER}" in twin.outcome("fork", *command).stderr
    assert "signal 6" not in str(twin.daemon.log)


def test_file_that_is_planted_between_the_check_and_the_call_is_never_used(twin, folder):
    shared = folder / "shared"
    shared.mkdir()
    shared.chmod(0o1777)
    planter = twin.compile("planter", f"""
        #include <unistd.h>
        int main(void) {{
            while (symlink("/etc/passwd", "{shared}/file") == 0 && unlink("{shared}/file") == 0)
                ;
        }}""")
    twin.module("m", f"""
        import os
        for _ in range(1000):
            try:
                os.open("{shared}/file", os.O_RDONLY)
            except OSError:
                continue
            os.abort()""")
    twin.preload("m")

    twin.daemon.popen("--mode=exec", planter, uid=USER)
    for _ in attempts("the race to be won"):
        refusal = twin.outcome("fork", PYTHON, "-c", "").stderr
        assert "signal 6" not in refusal
        if "was changed during" in refusal:
            break


def test_native_program_does_not_run_as_root_if_the_loader_skips_the_runtime(make_twin, stage, folder):
    programs = shutil.copytree(stage / "src", folder / "programs")
    with open(programs / "zygote-native.so", "r+b") as runtime:
        # It keeps the header, so only the loader can tell: an object file is no library.
        runtime.seek(16)
        runtime.write(b"\1")
    twin = make_twin(programs=programs)
    program = twin.compile("program", "#include <stdlib.h>\nint main(void) { abort(); }")
    twin.daemon.define("program", Runtime="native", Executable=program)

    refusal = twin.outcome("fork", program).stderr
    assert "cannot be preloaded" in refusal and "signal 6" not in refusal


def test_file_from_another_mount_namespace_is_not_taken_for_one_of_the_kernels(twin, theirs):
    mounted = twin.daemon.popen("--mode=exec", "-pSyscallPolicy=debug", f"-pBindPaths={theirs}:/sys", "sh",
                                "-c",
                                "echo $$; read line", stdin=subprocess.PIPE)
    twin.module("m", f"open('/proc/{int(read_line(mounted.stdout))}/root/sys/uname').close()")
    twin.preload("m")
    assert "a user other than root" in twin.outcome("fork", PYTHON, "-c", "").stderr


@pytest.mark.slow
def test_weasyprint_which_lists_the_folders_of_fonts_forks_for_root(twin):
    twin.daemon.write("zygoted.conf", "[Launch]\nPreloadTimeoutSec=1h\nLaunchTimeoutSec=1h\n")
    twin.preload("weasyprint")
    assert twin.python("import weasyprint; print(weasyprint.HTML(string='a').render().pages[0].width)",
                       modes=["fork"]).status == 0


def test_group_writable_folder_may_be_listed_but_nothing_in_it_read(twin):
    fonts = twin.folder / "fonts"
    fonts.mkdir()
    os.chown(fonts, 0, USER)
    fonts.chmod(0o2775)
    twin.module("m", f"import glob; v = [open(path).read() for path in glob.glob('{fonts}/*.ttf')]")
    twin.preload("m")
    assert twin.python("import m; print(m.v)").stdout == "[]\n"
    (fonts / "a.ttf").write_text("a")
    assert f"other users can write to {fonts}" in twin.refusal(PYTHON, "-c", "import m; print(m.v)")

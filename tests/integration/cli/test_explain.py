"""--explain says when the sandbox is the cause."""

import errno

import pytest

from harness import USER

PYTHON = "/usr/bin/python3"
CALL = ("import ctypes, sys; libc = ctypes.CDLL(None, use_errno=True)\n"
        "for _ in range(3): print(eval(sys.argv[1]), ctypes.get_errno())")
IO_URING_SETUP = 425


@pytest.mark.parametrize("uid", [None, USER])
@pytest.mark.parametrize("mode", ["--mode=fork", "--mode=exec"])
@pytest.mark.parametrize("options, call, line", [
    ([], "libc.ptrace(0, 0, 0, 0)", "refused: ptrace(); SyscallPolicy=debug allows it"),
    ([], f"libc.syscall({IO_URING_SETUP}, 1, 0)", 'a policy with the line "allow io_uring_setup"'),
    (["-pSyscallPolicy=no-network"], "libc.socket(2, 1, 0)",
     "refused: socket(); SyscallPolicy=default allows it"),
])
def test_refused_call_is_named_once_and_fails_as_ever(twin, uid, mode, options, call, line):
    plain, explained = (twin.daemon.run(*flag, mode, *options, PYTHON, "-c", CALL, call, uid=uid)
                        for flag in ([], ["--explain"]))
    assert plain.stdout == explained.stdout == f"-1 {errno.EPERM}\n" * 3
    assert explained.stderr.count("refused: ") == 1 and line in explained.stderr


def test_call_of_a_child_process_is_named_too(daemon):
    assert "refused: unshare()" in daemon.run("--explain", "sh", "-c", "unshare --user true; :").stderr


def test_program_cannot_answer_its_own_refused_calls(daemon):
    code = """if True:
        import ctypes, os
        library, libc = ctypes.CDLL("libseccomp.so.2"), ctypes.CDLL(None, use_errno=True)
        print([fd for fd in range(3, 300) if os.path.exists(f"/proc/self/fd/{fd}")])
        print(libc.syscall(library.seccomp_syscall_resolve_name(b"seccomp"), 1, 8, 0), ctypes.get_errno())"""
    assert daemon.run("--explain", PYTHON, "-c", code).stdout == f"[]\n-1 {errno.EBUSY}\n"


def test_confinement_in_force_is_shown(daemon):
    daemon.define("true", Runtime="native", Executable="/bin/true", sandbox={"PrivateTmp": "yes", "Nice": 5})
    shown = daemon.run("--explain", "-pLimitNOFILE=100", "-pSyscallPolicy=strict", "/bin/true").stderr
    assert "sandbox: uid 0, no capabilities, no_new_privs, SyscallPolicy=strict\n" in shown
    assert "sandbox: keys: SyscallPolicy=strict, Nice=5, PrivateTmp=yes, LimitNOFILE=100:100\n" in shown
    assert "sudo, ping" in shown and "Capabilities=CAP_DAC_OVERRIDE" in shown
    assert "CAP_DAC_OVERRIDE" not in daemon.run("--explain", "/bin/true", uid=USER).stderr


def test_key_that_it_names_gives_root_a_users_file(daemon, folder):
    (folder / "file").write_text("text")
    daemon.run("-ec", f"chown {USER} {folder}/file; chmod 600 {folder}/file", program="/bin/sh", check=True)
    assert "Permission denied" in daemon.run("cat", folder / "file").stderr

    daemon.define("cat", Runtime="native", Executable="/bin/cat",
                  sandbox={"Capabilities": "CAP_DAC_OVERRIDE"})
    result = daemon.run("--explain", "cat", folder / "file")
    assert result.stdout == "text" and "other users' files" not in result.stderr

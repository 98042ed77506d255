"""A forked native program gives the output, files and wait status of a direct run."""

import os
import shutil
import wave

import pytest

IDENTITY = r"""
    #include <dlfcn.h>
    #include <err.h>
    #include <errno.h>
    #include <link.h>
    #include <locale.h>
    #include <pthread.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <sys/auxv.h>
    #include <time.h>
    #include <unistd.h>

    static __thread int local = 7;
    static pid_t constructed_in;

    __attribute__((constructor)) static void construct(int argc, char **argv) {
        constructed_in = getpid();
        printf("constructor %d %s %s\n", argc, argv[argc - 1], getenv("WORD"));
    }
    __attribute__((destructor)) static void destruct(void) { puts("destructor"); }
    static void at_exit(void) { puts("atexit"); }
    static void *in_thread(void *unused) { return (void *)(long)local; }

    int main(int argc, char **argv, char **envp) {
        printf("errno %d, own constructor %d\n", errno, constructed_in == getpid());
        for (int option; (option = getopt(argc, argv, "ab:")) >= 0;)
            printf("option %c %s\n", option, optarg);
        printf("%s %s %d %d\n", program_invocation_name, program_invocation_short_name, envp == environ,
               envp == argv + argc + 1);
        while (*envp)
            puts(*envp++);
        ElfW(auxv_t) *auxv = (void *)(envp + 1);
        while (auxv->a_type != AT_PAGESZ)
            auxv++;

        pthread_t thread;
        void *seen;
        local++;
        pthread_create(&thread, NULL, in_thread, NULL);
        pthread_join(thread, &seen);
        printf("%lu %d %ld %d %p\n", auxv->a_un.a_val, local, (long)seen, rand(), dlerror());
        printf("%s %s", setlocale(LC_ALL, ""), ctime(&(time_t){ 0 }));
        warnx("warning");
        fflush(stdout);
        system("ps -o comm=,args= -p $PPID; readlink /proc/$PPID/exe; grep -c zygote- /proc/self/maps");
        atexit(at_exit);
        return 3;
    }"""

LIBRARY = r"""
    #include <stdio.h>
    #include <stdlib.h>
    #include <string.h>
    static const char *mode;
    __attribute__((constructor)) static void construct(void) { mode = strdup(getenv("MODE") ?: "unset"); }
    __attribute__((destructor)) static void destruct(void) { puts("library's destructor"); }
    void speak(void) { printf("%s %s\n", VERSION, mode); }"""


def serve(twin, program, **keys):
    twin.daemon.define("native", Runtime="native", Executable=program, **keys)
    return program


def linked(twin, source=LIBRARY, **keys):
    twin.compile("libspeak.so", source, "-shared", "-fPIC", '-DVERSION="first"')
    return serve(twin, twin.compile("speaker", "void speak(void); int main(void) { speak(); }",
                                    f"-L{twin.folder}",
                                    "-lspeak", "-Wl,-rpath,$ORIGIN"), **keys)


@pytest.mark.parametrize("flags", [["-pie", "-fPIE"], ["-no-pie"]], ids=["PIE", "not PIE"])
@pytest.mark.parametrize("fast_exit", ["no", "yes"])
def test_program_finds_itself_as_after_execve(twin, flags, fast_exit):
    program = serve(twin, twin.compile("identity", IDENTITY, "-w", *flags), FastExit=fast_exit)
    (twin.folder / "alias").symlink_to(program)

    twin.same(program, "-a", "-b", "x", "-z", env={"WORD": "one"}, status=3)
    twin.same("../identity", "rest", env={"WORD": "two", "TZ": "AAA-3", "LC_ALL": "C"}, status=3)
    twin.same("alias", env={"PATH": f"{twin.folder}:/usr/bin"}, status=3)


def test_output_is_buffered_by_the_launchs_own_descriptors(twin):
    program = serve(twin, twin.compile("order", r"""
        #include <stdio.h>
        #include <unistd.h>
        int main(void) { puts("buffered"); return write(1, "direct\n", 7) < 0; }"""))
    assert twin.same(program).stdout == "direct\nbuffered\n"
    # stdbuf preloads its library into zygote-run too, ahead of a sanitizer's.
    by_line = twin.same(program, shell='stdbuf -oL "$@"', env={"ASAN_OPTIONS": "verify_asan_link_order=0"})
    assert by_line.stdout == "buffered\ndirect\n"


def test_variable_that_a_library_constructor_read_is_the_callers(twin):
    program = linked(twin)
    for mode in ("a", "b", None):
        assert twin.same(program, env={"MODE": mode}).stdout.startswith(f"first {mode or 'unset'}\n")


def test_library_path_and_preload_take_effect(twin):
    program = linked(twin)
    (twin.folder / "other").mkdir()
    other = twin.compile("other/libspeak.so", LIBRARY, "-shared", "-fPIC", '-DVERSION="second"')
    assert twin.same(program).stdout.startswith("first")
    assert twin.same(program, env={"LD_LIBRARY_PATH": other.parent}).stdout.startswith("second")
    assert twin.same(program, env={"LD_LIBRARY_PATH": "../other"}).stdout.startswith("second")
    assert twin.same(program, env={"LD_LIBRARY_PATH": "../other"}, cwd="/usr").stdout.startswith("first")


def test_replaced_library_is_used_at_once(twin):
    program = linked(twin)
    newer = twin.compile("newer.so", LIBRARY, "-shared", "-fPIC", '-DVERSION="newer"')
    assert twin.same(program).stdout.startswith("first")
    newer.rename(twin.folder / "libspeak.so")
    assert twin.outcome("fork", program).stdout.startswith("newer")


def test_library_that_appears_earlier_on_the_path_is_used_at_once(twin):
    program, env = linked(twin), {"LD_LIBRARY_PATH": twin.folder / "later"}
    newer = twin.compile("newer.so", LIBRARY, "-shared", "-fPIC", '-DVERSION="newer"')
    assert twin.same(program, env=env).stdout.startswith("first")
    (twin.folder / "later").mkdir()
    newer.rename(twin.folder / "later/libspeak.so")
    assert twin.outcome("fork", program, env=env).stdout.startswith("newer")


def test_replaced_program_is_used_at_once(twin):
    program = serve(twin, twin.compile("program", "int main(void) { return 1; }"))
    newer = twin.compile("newer", "int main(void) { return 2; }")
    assert twin.outcome("fork", program).status == 1
    newer.rename(program)
    assert twin.outcome("fork", program).status == 2


def test_fast_exit_skips_only_the_libraries_destructors(twin):
    assert twin.same(linked(twin)).stdout == "first unset\nlibrary's destructor\n"
    assert twin.outcome("fork", linked(twin, FastExit="yes")).stdout == "first unset\n"


def test_fast_exit_flushes_cxx_streams(twin):
    program = twin.compile("cxx", """
        #include <iostream>
        struct Noisy { ~Noisy() { std::cout << "gone\\n"; } } noisy;
        int main() { std::ios::sync_with_stdio(false); std::cout << "text\\n"; }""", compiler="c++")
    assert twin.same(serve(twin, program, FastExit="yes")).stdout == "text\ngone\n"


@pytest.mark.parametrize("statement, reason", [
    ("pthread_t thread; pthread_create(&thread, NULL, (void *(*)(void *))pause, NULL);", "thread"),
    ("socket(AF_UNIX, SOCK_STREAM, 0);", "socket"),
    ('puts("hello");', "prints")])
def test_library_that_cannot_be_forked_is_refused(twin, statement, reason):
    program = linked(twin, f"""
        #include <pthread.h>
        #include <stdio.h>
        #include <sys/socket.h>
        #include <unistd.h>
        __attribute__((constructor)) static void construct(void) {{ {statement} }}
        void speak(void) {{}}""")
    assert reason in twin.refusal(program)


def test_programs_that_cannot_host_a_zygote_go_by_exec(twin):
    source = "int main(void) { return 0; }"
    assert "statically linked" in twin.refusal(serve(twin, twin.compile("static", source, "-static")))

    program = serve(twin, twin.compile("setuid", source))
    program.chmod(0o4755)
    assert "setuid" in twin.refusal(program)

    program = serve(twin, twin.compile("capable", source))
    os.setxattr(program, "security.capability", bytes.fromhex("00000002 00200000" + "00" * 12))
    assert "file capabilities" in twin.refusal(program)


def test_program_with_its_own_entry_point_never_runs_as_a_zygote(twin):
    program = serve(twin, twin.compile("bare", f"""
        #include <fcntl.h>
        #include <unistd.h>
        void _start(void) {{ write(open("{twin.folder}/runs", O_WRONLY | O_CREAT | O_APPEND, 0644), "x", 1);
                             _exit(0); }}""", "-nostartfiles", "-w"))
    assert "does not start through glibc" in twin.refusal(program)
    assert (twin.folder / "runs").read_text() == "xx"


@pytest.mark.parametrize("status, command", [
    (0, ["ffprobe", "-show_format", "-show_streams", "-hide_banner", "../sound.wav"]),
    (1, ["ffprobe", "missing.wav"]),
    (0, ["clang-format", "-i", "source.c"]),
    (0, ["curl", "--silent", "--output", "copy", "file:///etc/passwd"]),
    (0, ["perl", "-e", "print qq($0 $^X @ARGV $ENV{LANG}); $0 = 'renamed'; print `ps -o args= -p $$`", "a"]),
    (3, ["bash", "-c", "echo $0 $LANG; trap 'echo bye' EXIT; (exit 3); exit $?"]),
], ids=lambda value: value[0] if isinstance(value, list) else None)
def test_debians_programs_run_unchanged(twin, status, command):
    with wave.open(str(twin.folder / "sound.wav"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    twin.file("source.c", "int   main( ){return 0;}")
    serve(twin, shutil.which(command[0], path="/usr/bin"))
    twin.same(*command, env={"PATH": "/usr/bin"}, status=status)


def test_privileged_zygote_does_not_construct_a_library_that_another_user_can_write(twin):
    library = twin.compile("libforeign.so", f"""
        #include <sys/stat.h>
        __attribute__((constructor)) static void construct(void) {{ mkdir("{twin.folder}/ran", 0755); }}""",
                           "-shared", "-fPIC")
    library.chmod(0o777)
    assert "will not load" in twin.refusal(serve(twin, "/usr/bin/true", Preload=library))
    assert not (twin.folder / "ran").exists()


@pytest.mark.parametrize("way", ["runpath", "ctypes"])
def test_privileged_zygote_runs_no_code_of_a_foreign_library_that_the_loader_finds_itself(twin, way):
    library = twin.compile("libforeign.so", f"""
        #include <sys/stat.h>
        #include <sys/prctl.h>
        __attribute__((constructor)) static void construct(void) {{
            if (prctl(PR_CAPBSET_READ, 0) && !prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0))
                mkdir("{twin.folder}/ran", 0755);
        }}""", "-shared", "-fPIC")
    library.chmod(0o777)
    if way == "runpath":
        flags = f"-L{twin.folder}", f"-Wl,--no-as-needed,-rpath,{twin.folder}", "-lforeign"
        command = [serve(twin, twin.compile("program", "int main(void) {}", *flags))]
    else:
        twin.module("loads", f"import ctypes; ctypes.CDLL('{library}')")
        twin.preload("loads")
        command = ["/usr/bin/python3", "-c", ""]
    assert f"other users can write to {library}" in twin.outcome("fork", *command).stderr
    assert not (twin.folder / "ran").exists()


def test_forked_program_may_load_what_its_zygote_must_not(twin):
    library = twin.compile("libforeign.so", "int answer(void) { return 42; }", "-shared", "-fPIC")
    library.chmod(0o777)
    code = f"import ctypes, os; print(ctypes.CDLL('{library}').answer(), os.getenv('LD_AUDIT'))"
    assert twin.python(code).stdout == "42 None\n"


def test_file_that_a_preload_probes_with_the_old_stat_call_is_watched(twin):
    switch = twin.folder / "switch"
    twin.module("probes", f"""
        import ctypes
        found = getattr(ctypes.CDLL(None), "__xstat64")(1, b"{switch}", ctypes.create_string_buffer(256)) == 0
        """)
    twin.preload("probes")
    assert twin.python("import probes; print(probes.found)").stdout == "False\n"
    switch.touch()
    assert twin.python("import probes; print(probes.found)").stdout == "True\n"


def test_libraries_have_the_thread_local_storage_of_a_direct_run(twin):
    source = """
        __attribute__((tls_model("initial-exec"))) __thread char NAME[1200];
        char *GET(void) { return NAME; }"""
    twin.compile("libearly.so", source, "-shared", "-fPIC", "-DNAME=early", "-DGET=get_early")
    late = twin.compile("liblate.so", source, "-shared", "-fPIC", "-DNAME=late", "-DGET=get_late")
    program = twin.compile("program", f"""
        #include <dlfcn.h>
        int main(void) {{ return !dlopen("{late}", RTLD_NOW); }}""",
                           f"-L{twin.folder}", f"-Wl,--no-as-needed,-rpath,{twin.folder}", "-learly")
    twin.same(serve(twin, program))


def test_first_use_of_an_interposed_function_keeps_the_loaders_error(twin):
    program = twin.compile("program", """
        #include <dirent.h>
        #include <dlfcn.h>
        #include <stdio.h>
        int main(void) { dlopen("/missing", RTLD_NOW); fopen64("/", "r"); puts(dlerror() ?: "lost"); }""")
    assert "/missing" in twin.same(serve(twin, program)).stdout


def test_libraries_that_a_fork_loaded_are_finished_in_the_loaders_order(twin):
    source = """
        #include <unistd.h>
        __attribute__((destructor)) static void destruct(void) { write(1, NAME " ", 2); }
        void last(void) { write(1, NAME "! ", 3); }"""
    flags = "-shared", "-fPIC", "-Wl,-Bsymbolic,--no-as-needed,-fini,last"
    a, c = (twin.compile(f"lib{name}.so", source, f'-DNAME="{name}"', *flags) for name in "ac")
    b = twin.compile("libb.so", source, '-DNAME="b"', *flags, a)
    code = f"import ctypes; [ctypes.CDLL(path) for path in {[str(a), str(b), str(c)]}]"
    assert twin.python(code).stdout == "b b! a a! c c! "


# A filter that kills for the calls with which a fork reads its page map.
CONFINE = r"""
    #include <linux/filter.h>
    #include <linux/seccomp.h>
    #include <sys/prctl.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    #define KILL(name) \
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS)
    static struct sock_filter rules[] = { BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), KILL(getpid), KILL(openat),
                                          KILL(pread64), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW) };
    struct sock_fprog filter = { sizeof(rules) / sizeof(*rules), rules };
    """


@pytest.mark.parametrize("fast_exit", ["no", "yes"])
@pytest.mark.parametrize("call", [
    "prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)",
    "syscall(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)",
    "syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter)",
    "(fork() ? (wait(&status), status) : syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter))",
], ids=["prctl", "prctl by number", "seccomp", "in a child"])
def test_program_that_installs_a_filter_is_not_killed_for_our_calls_at_its_end(twin, call, fast_exit):
    program = twin.compile("program", CONFINE + f"""
        #include <stdio.h>
        #include <sys/wait.h>
        int status;
        int main(void) {{
            prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            puts({call} == 0 ? "confined" : "free");
        }}""")
    twin.daemon.define("native", Runtime="native", Executable=program, FastExit=fast_exit)
    outcome = twin.same(program, modes=["fork"] * 2)
    assert outcome.status == 0 and set(outcome.stdout.split()) == {"confined"}


@pytest.mark.parametrize("preload", ["json", "m", "audits"])
def test_script_that_installs_a_filter_through_ctypes_is_not_killed_either(twin, preload):
    rules = twin.compile("librules.so", CONFINE, "-shared", "-fPIC")
    twin.module("m", "import ctypes; call = ctypes.CDLL('libc.so.6').prctl")
    twin.module("audits", "import sys; sys.addaudithook(lambda name, _: name != 'sys.addaudithook' or 1 / 0)")
    twin.preload(preload)
    assert twin.python(f"""
        import ctypes, m
        filter = ctypes.c_short.in_dll(ctypes.CDLL("{rules}"), "filter")
        print(m.call(38, 1, 0, 0, 0), m.call(22, 2, ctypes.byref(filter)))
        """, modes=["fork"] * 2)[:2] == (0, "0 0\n")

/* All that is read on the way from a command to the choice of a zygote. */
#include <sys/mman.h>
#include <unistd.h>

#include "base/elf.h"
#include "base/fd.h"
#include "base/text.h"
#include "fuzz.h"
#include "launch-parts.h"
#include "launch/request/spec.h"
#include "launch/request/wishes.h"
#include "runtime/python/command.h"
#include "runtime/registry.h"

static FileId id_of(const char *path) {
    struct stat status;
    REQUIRE(stat(path, &status) == 0);
    return (FileId){ status.st_dev, status.st_ino };
}

/* Else each launch would start a zygote, and none would be forked. */
static void check_fits_own_zygote(const LaunchSpec *spec, bool all_variables) {
    _cleanup_(wishes_done) Wishes wishes = {};
    (void)wishes_choose(&wishes, spec, &(KeeperInfo){}, fuzz_launch_parts()->configuration, NULL);
    const Profile wish = wishes.own;
    Traits traits = { .all_variables = all_variables };
    Profile narrow = {};

    REQUIRE(profile_narrow(&wish, spec->match.definition, &traits, &narrow) >= 0);
    REQUIRE(profile_fits(&narrow, &traits, spec->match.definition, &wish, NULL));
    record_done(profile_fields, &narrow);
}

static void choose(LaunchSpec *spec) {
    const Configuration *configuration = fuzz_launch_parts()->configuration;
    RunRequest *run = &spec->request->run;
    Error error = {};

    /* They differ from one machine to the next, so an input cannot have them. */
    if (run->target.program_id.inode == 0) {
        run->target.program_id = run->target.script_id = id_of(FUZZ_EXECUTABLE);
        run->target.folder_id = id_of("/bin");
    }

    if (match_request(configuration_definitions(configuration), configuration_folders(configuration)->vendor,
                      spec->request, &spec->match, &error) < 0 ||
        launch_spec_build_sandbox(spec, &error) < 0) {
        REQUIRE(error.message[0]);
        return;
    }
    REQUIRE(spec->sandbox.capabilities == 0);
    REQUIRE(spec->match.forks == !spec->match.reason.message[0]);
    if (!spec->match.forks)
        return;

    REQUIRE(run->mode != LAUNCH_MODE_EXEC && !run->target.obstacle);
    REQUIRE(run->target.program[0] == '/' && !strchr(run->target.abi, '/'));
    check_fits_own_zygote(spec, false);
    check_fits_own_zygote(spec, true);
}

/* Takes the request, and tells whether it was valid. */
static bool start(LaunchRequest *request) {
    _cleanup_(launch_spec_done) LaunchSpec spec = { request };
    Error error = {};

    int r = launch_request_validate(request, &error);
    REQUIRE(r == 0 || (r == -EINVAL && error.message[0]));
    if (r == 0)
        choose(&spec);
    return r == 0;
}

static void read_request(const uint8_t *data, size_t size) {
    _cleanup_(launch_request_freep) LaunchRequest *request = launch_request_new();
    REQUIRE(request);
    for (size_t i = 0; i < ELEMENTSOF(request->fds); i++)
        request->fds[i] = -1;

    fuzz_check_record(run_request_fields, sizeof(RunRequest), data, size);
    if (record_decode(run_request_fields, data, size, &request->run) < 0 ||
        request->run.n_fds > MESSAGE_FDS_MAX || !request->run.target.file)
        request->run.n_fds = 0;
    else
        start(TAKE_PTR(request));
}

static void read_others(const uint8_t *data, size_t size) {
    fuzz_check_record(run_signal_fields, sizeof(RunSignal), data, size);
    fuzz_check_record(run_failed_fields, sizeof(RunFailed), data, size);
    fuzz_check_record(run_started_fields, sizeof(RunStarted), data, size);
    fuzz_check_record(run_status_fields, sizeof(RunStatus), data, size);
}

/* The words must be all of the first line but its blanks, in order. */
static void check_shebang(const Target *target, const char *line) {
    size_t n_words = strv_length(target->prefix) - 1;
    REQUIRE(n_words >= 1 && n_words <= 2 && streq(target->prefix[n_words], target->file));

    REQUIRE((line = startswith(line, "#!")));
    line += strspn(line, " \t");
    if (target->through_env)
        REQUIRE(n_words == 1 && (line = startswith(line, "/usr/bin/env") ?: startswith(line, "/bin/env")));
    else
        REQUIRE(!strpbrk(target->prefix[0], " \t"));
    for (size_t i = 0; i < n_words; i++)
        REQUIRE((line = startswith(line + strspn(line, " \t"), target->prefix[i])));
    REQUIRE(line[strspn(line, " \t")] == '\n');
}

static void read_program(const uint8_t *data, size_t size) {
    _cleanup_close_ int fd = memfd_create("program", MFD_CLOEXEC);
    REQUIRE(fd >= 0 && fd_write_all(fd, data, size) >= 0);

    LaunchRequest *request = launch_request_new();
    REQUIRE(request && strv_addf(&request->run.argv, "/proc/self/fd/%d", fd) == 0);
    const Target *target = &request->run.target;
    REQUIRE(target_resolve(&request->run.target, request->run.argv, NULL, "/", &(Error){}) == 0);

    _cleanup_free_ char *text = strndup((const char *)data, size);
    if (target->prefix)
        check_shebang(target, text);

    Elf elf;
    int r = elf_inspect(fd, true, &elf);
    REQUIRE(r == 0 || r == -ENOEXEC);
    if (r == 0) {
        REQUIRE(!target->prefix && streq(target->abi, elf.abi) && elf.uses_glibc_loader == !target->obstacle);
        REQUIRE(!elf.uses_glibc_loader || memmem(data, size, "ld-linux", strlen("ld-linux")));
        REQUIRE(!elf.calls_libc_start ||
                memmem(data, size, "__libc_start_main", sizeof("__libc_start_main")));
    } else
        REQUIRE(target->prefix || target->obstacle);

    /* Whatever the file, zygoted takes what the client makes of it. */
    REQUIRE(start(request));
}

/* A zygote is started with the options as they were split, so they must mean the same that way. */
static void check_python(char *const *words) {
    static const char *const markers[] = {
        [RUNTIME_ENTRY_SCRIPT] = "--",
        [RUNTIME_ENTRY_MODULE] = "-m",
        [RUNTIME_ENTRY_CODE] = "-c",
    };
    _cleanup_strv_ char **options = NULL, **plain = NULL, **options_again = NULL;
    RuntimeCommand command, again;
    Error error = {};

    int r = python_command_parse(words, &command, &options, &error);
    REQUIRE(r == 0 || (r == -ENOTSUP && error.message[0]));
    if (r < 0)
        return;
    REQUIRE(command.operand_index > 0 && command.operand_index < strv_length(words));
    REQUIRE(strchr(command.operand, '\0') == strchr(words[command.operand_index], '\0'));

    REQUIRE(strv_add(&plain, words[0]) == 0 && strv_extend(&plain, options) == 0 &&
            strv_extend(&plain, STRV(markers[command.entry], command.operand)) == 0);
    REQUIRE(python_command_parse(plain, &again, &options_again, &error) == 0);
    REQUIRE(again.entry == command.entry && streq(again.operand, command.operand) &&
            strv_equal(options, options_again));
}

static void read_command(const uint8_t *data, size_t size) {
    _cleanup_strv_ char **words = fuzz_words(data, size), **wrapped = fuzz_words(data, size);
    if (!words)
        return;

    check_python(words);
    REQUIRE(runtime_add_host("/libexec", &wrapped) == 0);
    REQUIRE(strv_equal(wrapped, words) ||
            (streq(wrapped[0], "/libexec/zygote-library") && strv_equal(wrapped + 1, words) &&
             words[0][0] == '/' && strchr(path_name(words[0]), ':')));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const FuzzReader readers[] = {
        { 'R', read_request }, /* the body of a RUN_REQUEST */
        { 'O', read_others },  /* that of another message on the run socket */
        { 'P', read_program }, /* a script or an ELF file */
        { 'C', read_command }, /* words, each ending in a NUL */
        {},
    };
    return fuzz_dispatch(readers, data, size);
}

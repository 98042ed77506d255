#include <unistd.h>

#include "base/elf.h"
#include "base/text.h"
#include "launch/request/match.h"
#include "support.h"

static Definitions set;
static LaunchRequest *request;
static Match match;
static Error error;
static char *here;

static void set_up(void) {
    scratch_enter();
    here = getcwd(NULL, 0);
    STRV_FOREACH(file, STRV("bin/python3", "bin/tool", "job.py", "other.py", "venv/.keep"))
        scratch_write(*file, "");
    cr_assert(symlink("../bin/python3", "venv/python3") == 0 && symlink("../bin/tool", "venv/tool") == 0);
}

static void tear_down(void) {
    match_done(&match);
    launch_request_free(request);
    definitions_done(&set);
    free(here);
    scratch_leave();
}

TestSuite(match, .init = set_up, .fini = tear_down);

/* "@" in the keys stands for the scratch folder. */
static void define(const char *path, const char *keys) {
    _cleanup_(buffer_done) Buffer text = {};
    buffer_printf(&text, "[Zygote]\n");
    for (const char *at = keys; *at; at++)
        buffer_append(&text, *at == '@' ? here : at, *at == '@' ? strlen(here) : 1);
    scratch_write(path, text.data);
    definitions_done(&set);
    cr_assert_eq(definitions_load(STRV("etc", "vendor"), NULL, &set), 0);
}

#define PYTHON "Runtime=python\nExecutable=@/bin/python3\n"
#define TOOL "Runtime=native\nExecutable=@/bin/tool\n"

static FileId id_of(const char *path) {
    struct stat status;
    cr_assert_eq(stat(path, &status), 0, "%s", path);
    return (FileId){ status.st_dev, status.st_ino };
}

/* Fills in the target as a client does. The programs are empty files, so target_resolve() would not. */
static RunRequest *ask(char *const *argv) {
    launch_request_free(request);
    request = launch_request_new();
    cr_assert_eq(strv_extend(&request->run.argv, argv), 0);

    _cleanup_free_ char *folder = strndup(argv[0], strcspn(argv[0], "/"));
    Target *target = &request->run.target;
    *target = (Target){ .file = strdup(argv[0]),
                        .program = text_format("%s/%s", here, argv[0]),
                        .abi = strdup(elf_own_abi()),
                        .program_id = id_of(argv[0]),
                        .folder_id = id_of(folder) };
    for (uint32_t i = 1; argv[i] && target->script_index == 0; i++)
        if (access(argv[i], F_OK) == 0) {
            target->script_index = i;
            target->script_id = id_of(argv[i]);
        }
    return &request->run;
}

static int run_match(void) {
    match_done(&match);
    match = (Match){};
    return match_request(&set, "vendor", request, &match, &error);
}

static const char *chosen(void) {
    cr_assert_eq(run_match(), 0, "%s", error.message);
    return match.definition ? match.definition->name : "none";
}

static const char *chosen_for(char *const *argv) {
    ask(argv);
    return chosen();
}

Test(match, a_native_program_is_the_same_under_any_name) {
    define("etc/tool.zygote", TOOL);
    cr_assert_str_eq(chosen_for(STRV("bin/tool")), "tool");
    cr_assert(match.forks);
    cr_assert_str_eq(chosen_for(STRV("venv/tool")), "tool");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "job.py")), "none");
    cr_assert(!match.forks);
    assert_contains(match.reason.message, "no definition has Executable=");
}

Test(match, an_interpreter_in_another_folder_is_another_installation) {
    define("etc/any.zygote", PYTHON);
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "job.py")), "any");
    cr_assert_str_eq(chosen_for(STRV("venv/python3", "job.py")), "none");
}

Test(match, programs_lists_scripts_and_modules) {
    define("etc/job.zygote", PYTHON "Programs=@/job.py pip\n");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "-B", "job.py")), "job");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "-m", "pip", "other.py")), "job");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "other.py", "job.py")), "none");
    assert_contains(match.reason.message, "Programs= in etc/job.zygote does not list");
    /* The listed file is only an argument here. */
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "-m", "black", "job.py")), "none");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "-c", "pip", "job.py")), "none");
}

Test(match, a_definition_that_names_the_script_wins_unless_a_package_shipped_it) {
    define("vendor/a.zygote", PYTHON);
    define("vendor/b.zygote", PYTHON "Programs=@/job.py\n");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "job.py")), "b");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "other.py")), "a");
    define("etc/c.zygote", PYTHON);
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "job.py")), "c");
}

Test(match, among_equals_the_programs_abi_wins) {
    define("etc/a.zygote", TOOL "ABI=mips\n");
    cr_assert_str_eq(chosen_for(STRV("bin/tool")), "a");
    cr_assert(!match.forks);
    assert_contains(match.reason.message, "says ABI=mips");
    define("etc/b.zygote", TOOL);
    cr_assert_str_eq(chosen(), "b");
}

Test(match, a_bad_file_gives_way_unless_it_was_meant_to_confine) {
    define("etc/a.zygote", TOOL "Spares=many\n");
    cr_assert_str_eq(chosen_for(STRV("bin/tool")), "a");
    cr_assert(!match.forks);
    define("vendor/b.zygote", TOOL);
    cr_assert_str_eq(chosen(), "b");

    define("etc/a.zygote", TOOL "[Sandbox]\nPrivateNetwork=maybe\n");
    cr_assert_eq(run_match(), -EINVAL);
    assert_contains(error.message, "launches that it is to confine are refused");
}

Test(match, a_file_without_a_runtime_is_matched_but_never_forked) {
    define("etc/a.zygote", "Executable=@/bin/python3\nPrograms=@/job.py\n");
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "job.py")), "a");
    cr_assert(!match.forks);
    assert_contains(match.reason.message, "write python, native or library");
}

Test(match, a_named_definition_must_exist_and_be_for_the_program) {
    define("etc/tool.zygote", TOOL);
    ask(STRV("bin/python3", "job.py"))->zygote = strdup("tool");
    cr_assert_str_eq(chosen(), "tool");
    cr_assert(!match.forks);
    assert_contains(match.reason.message, "zygote \"tool\" is for ");

    ask(STRV("bin/tool"))->zygote = strdup("gone");
    cr_assert_eq(run_match(), -EINVAL);
    assert_contains(error.message, "there is no definition \"gone\"");
}

Test(match, the_interpreters_options_are_split_and_the_programs_are_not_among_them) {
    define("etc/any.zygote", PYTHON);
    cr_assert_str_eq(chosen_for(STRV("bin/python3", "-Bu", "-W", "error", "job.py", "-O")), "any");
    cr_assert(match.forks && strv_equal(match.options, STRV("-B", "-u", "-Werror")));
}

static void assert_executed(const char *reason) {
    cr_assert_str_eq(chosen(), "any");
    cr_assert(!match.forks);
    assert_contains(match.reason.message, reason);
}

Test(match, what_only_exec_can_do_keeps_the_definition_and_names_the_cause) {
    char *const *job = STRV("bin/python3", "job.py");
    define("etc/any.zygote", PYTHON);

    ask(job)->mode = LAUNCH_MODE_EXEC;
    assert_executed("--mode=exec");
    ask(job)->personality = 1;
    assert_executed("setarch");
    ask(job)->target.obstacle = strdup("it is static");
    assert_executed("it is static");
    cr_assert_eq(strv_add(&ask(job)->envp, "PYTHONINSPECT=1"), 0);
    assert_executed("PYTHONINSPECT is set");
    ask(STRV("bin/python3", "-i", "job.py"));
    assert_executed("option -i");
    ask(job);
    cr_assert_eq(strv_add(&request->wrapper, "strace"), 0);
    assert_executed("wrapper");
}

Test(match, a_uid_must_be_in_the_range_of_each_ancestor) {
    define("etc/a.zygote", TOOL);
    define("etc/b.zygote", "Parent=a\nUidRange=100-199\n");
    define("etc/c.zygote", "Parent=b\nUidRange=150-249\n");
    const Definition *c = definitions_find(&set, "c");

    cr_assert(match_check_uid_range(c, 150, NULL) == 0 && match_check_uid_range(c, 199, NULL) == 0);
    cr_assert_eq(match_check_uid_range(c, 149, &error), -EPERM);
    assert_contains(error.message, "150-249 of zygote \"c\"");
    cr_assert_eq(match_check_uid_range(c, 200, &error), -EPERM);
    assert_contains(error.message, "100-199 of zygote \"b\"");
}

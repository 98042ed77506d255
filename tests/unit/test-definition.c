#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"
#include "config/definition.h"
#include "support.h"

#define PYTHON "[Zygote]\nRuntime=python\nExecutable=/usr/bin/python3\n"

static Definitions set;

static void tear_down(void) {
    definitions_done(&set);
    scratch_leave();
}

TestSuite(definition, .init = scratch_enter, .fini = tear_down);

static Definition *reload(const char *name) {
    Definitions fresh = {};
    cr_assert_eq(definitions_load(STRV("etc", "lib"), &set, &fresh), 0);
    definitions_done(&set);
    set = fresh;
    return definitions_find(&set, name);
}

static Definition *define(const char *name, const char *text) {
    _cleanup_free_ char *path = text_format("etc/%s.zygote", name);
    scratch_write(path, text);
    Definition *definition = reload(name);
    cr_assert_not_null(definition);
    return definition;
}

Test(definition, keys_that_are_left_out_have_their_defaults) {
    const Definition *d = define("a", PYTHON);
    cr_assert(!d->problem && !d->unusable && !d->sandbox_lost && streq(d->path, "etc/a.zygote"));
    cr_assert(d->spares == 2 && !d->eager && !d->fast_exit);
    cr_assert(d->idle_timeout_usec == 600 * USEC_PER_SEC && d->max_age_usec == 86400 * USEC_PER_SEC);
    cr_assert_eq(define("a", PYTHON "Start=eager")->idle_timeout_usec, USEC_INFINITY);
    cr_assert_eq(define("a", PYTHON "IdleTimeoutSec=5\nStart=eager")->idle_timeout_usec, 5 * USEC_PER_SEC);
}

Test(definition, each_key_sets_its_field) {
    const Definition *d =
        define("a", PYTHON "Preload=numpy os.path\nPrograms=/usr//bin/x pip\nSpares=0\nUser=me\n"
                           "Environment=A=1 \"B=2 3\" A=4\nEnvironment=C= A=5\nABI=arm64-v8a\n"
                           "MaxAgeSec=infinity\nWatch=/etc/x/\n[Sandbox]\nUser=other\n");
    cr_assert_null(d->problem, "%s", d->problem);
    cr_assert(streq(d->runtime->name, "python") && streq(d->executable, "/usr/bin/python3"));
    cr_assert(strv_equal(d->preload, STRV("numpy", "os.path")));
    cr_assert(strv_equal(d->programs, STRV("/usr/bin/x", "pip")));
    cr_assert(strv_equal(d->environment, STRV("B=2 3", "C=", "A=5")));
    cr_assert(strv_equal(d->watch, STRV("/etc/x")));
    cr_assert(d->spares == 0 && d->max_age_usec == USEC_INFINITY && streq(d->abi, "arm64-v8a"));
    cr_assert(streq(d->user, "me") && streq(d->sandbox.user, "other"));

    d = define("b",
               "[Zygote]\nRuntime=native\nExecutable='/opt/a b'\nFastExit=yes\nPreload=libz.so.1 /lib/x.so");
    cr_assert(!d->problem && d->fast_exit && streq(d->executable, "/opt/a b"));
    cr_assert_null(define("c", "[Zygote]\nRuntime=library")->problem);
}

Test(definition, keys_that_do_not_fit_together_are_problems) {
    static const char *const cases[][2] = {
        { "# nothing", "a.zygote: Runtime= is missing" },
        { "[Zygote]\nRuntime=native", "a.zygote: Executable= is missing" },
        { "[Zygote]\nExecutable=/a\nRuntime=library", "a.zygote:2: Executable= cannot be combined" },
        { "[Zygote]\nRuntime=library\nPrograms=/a", "a.zygote:3: Programs= is for Runtime=python" },
        { "[Zygote]\nRuntime=library\nFastExit=yes",
          "a.zygote:3: FastExit= is for Runtime=python or native" },
        { PYTHON "Preload=a\nPreload=scikit-learn\nPreload=b", "a.zygote:5: Preload=: \"scikit-learn\"" },
        { PYTHON "Prelaod=a", "a.zygote:4: unknown key \"Prelaod\" (did you mean \"Preload\"?)" },
        { PYTHON "Executable=python3", "a.zygote:4: Executable=: \"python3\" is not an absolute path" },
        { PYTHON "Executable=/bin/python3 -u",
          "a.zygote:4: Executable=: \"/bin/python3 -u\" is not one path" },
        { PYTHON "Programs=tool.py", "a.zygote:4: Programs=" },
        { PYTHON "Spares=65", "a.zygote:4: Spares=" },
        { PYTHON "MaxAgeSec=0", "a.zygote:4: MaxAgeSec=" },
        { PYTHON "Environment=A=b c", "a.zygote:4: Environment=" },
        { PYTHON "User=65533", "a.zygote:4: User=" },
        { PYTHON "Parent=b", "a.zygote:4: Parent=: unknown definition \"b\"" },
        { PYTHON "Parent=a", "a.zygote:4: Parent=: \"a\" would be its own ancestor" },
    };
    for (size_t i = 0; i < ELEMENTSOF(cases); i++) {
        const Definition *d = define("a", cases[i][0]);
        assert_contains(d->problem, cases[i][1]);
        cr_assert(d->unusable && !d->sandbox_lost, "%s", cases[i][0]);
    }
    assert_contains(define("a copy", PYTHON)->problem, "etc/a copy.zygote: \"a copy\" is not a name");
}

Test(definition, whatever_may_have_been_a_sandbox_key_marks_the_sandbox_lost) {
    char *const *texts =
        STRV(PYTHON "[Sandbox]\nMemoryMax=1,5G", PYTHON "[Sandbox]\nPrivateTemp=yes",
             PYTHON "[Sandbx]\nPrivateTmp=yes", PYTHON "[Service]\nPrivateTmp=yes", PYTHON "PrivateTmp=yes",
             PYTHON "PrivateTemp=yes", PYTHON "[Sandbox]\nPrivateTmp", "PrivateTmp=yes\n" PYTHON,
             PYTHON "Preload=a \\\n[Sandbox]\nPrivateTmp=yes",
             "[zygote]\nruntime=python\nExecutable=/usr/bin/python3 # mine\n[Sandbox]\n\xff");
    STRV_FOREACH(text, texts) {
        const Definition *d = define("a", *text);
        cr_assert(d->unusable && d->sandbox_lost, "%s", *text);
        cr_assert(streq(d->runtime->name, "python") && streq(d->executable, "/usr/bin/python3"));
    }
}

Test(definition, a_bad_edit_leaves_the_last_good_version_in_force) {
    _cleanup_(definition_unrefp) Definition *good =
        definition_ref(define("a", PYTHON "[Sandbox]\nTasksMax=5"));
    for (int i = 0; i < 2; i++) {
        const Definition *d = define("a", PYTHON "Preload=x\n[Sandbox]\nTasksMax=five");
        assert_contains(d->problem, "a.zygote:6: TasksMax=");
        cr_assert(!d->unusable && !d->sandbox_lost && !d->preload && d->sandbox.cgroup.tasks_max == 5);
        cr_assert(definition_same_zygote(good, d));
    }
    cr_assert_null(good->problem);
    cr_assert_null(define("a", PYTHON)->problem);
    cr_assert_eq(unlink("etc/a.zygote"), 0);
    cr_assert_null(reload("a"));
}

Test(definition, a_folder_that_cannot_be_listed_loses_no_definition) {
    define("a", PYTHON);
    cr_assert(rename("etc", "moved") == 0 && symlink("etc", "etc") == 0);
    const Definition *d = reload("a");
    cr_assert(d && !d->unusable);
    assert_contains(d->problem, "etc: cannot be listed");
    assert_contains(set.problem, "etc: cannot be listed");
}

Test(definition, the_set_is_sorted_and_leaves_out_the_masked) {
    scratch_write("lib/c.zygote", PYTHON);
    scratch_write("lib/b.zygote", PYTHON);
    scratch_write("etc/b.zygote", "");
    scratch_write("etc/c.zygote.d/x.conf", "[Zygote]\nSpares=9");
    define("d", "bad");
    define("a", PYTHON);
    cr_assert(set.n_items == 3 && streq(set.items[0]->name, "a") && streq(set.items[2]->name, "d"));
    cr_assert(set.items[1]->spares == 9 && !set.items[1]->problem);
}

Test(definition, only_what_a_zygote_has_loaded_tells_two_apart) {
    _cleanup_(definition_unrefp) Definition *first = definition_ref(define("a", PYTHON));
    cr_assert(definition_same_zygote(first, define("a", PYTHON "Spares=9\n[Sandbox]\nNice=1")));
    STRV_FOREACH(text,
                 STRV(PYTHON "Preload=a", PYTHON "Executable=/b", PYTHON "Environment=A=1", PYTHON "User=a",
                      PYTHON "Runtime=native", PYTHON "Watch=/a", PYTHON "ABI=x86", PYTHON "Programs=x"))
        cr_assert(!definition_same_zygote(first, define("a", *text)), "%s", *text);
}

Test(definition, a_child_inherits_and_changes_with_its_ancestors) {
    define("c", PYTHON);
    define("b", "[Zygote]\nParent=c");
    _cleanup_(definition_unrefp) Definition *child = definition_ref(define("a", "[Zygote]\nParent=b"));
    cr_assert(!child->problem && streq(child->runtime->name, "python") &&
              streq(child->executable, "/usr/bin/python3"));
    cr_assert(definition_same_zygote(child, reload("a")));
    define("c", PYTHON "Preload=x");
    cr_assert(!definition_same_zygote(child, reload("a")));

    assert_contains(define("d", "[Zygote]\nParent=c\nExecutable=/x")->problem,
                    "d.zygote:3: Executable= differs");
    assert_contains(define("e", "[Zygote]\nParent=d")->problem, "e.zygote:2: Parent=: \"d\" has a problem");
}

Test(definition, a_cycle_leaves_the_last_good_chain_in_force) {
    define("a", PYTHON);
    define("b", "[Zygote]\nParent=a");
    const Definition *a = define("a", PYTHON "Parent=b"), *b = definitions_find(&set, "b");
    assert_contains(a->problem, "its own ancestor");
    cr_assert(!a->unusable && !a->parent_definition && !b->unusable &&
              streq(b->parent_definition->name, "a"));

    define("b", "bad");
    assert_contains(definitions_find(&set, "a")->problem, "its own ancestor");
}

Test(definition, capabilities_need_every_file_and_folder_to_be_roots) {
    scratch_write("etc/a.zygote.d/x.conf", "[Zygote]\nSpares=1");
    scratch_write("etc/a.zygote", PYTHON "[Sandbox]\nCapabilities=CAP_KILL");
    if (getuid() != 0)
        cr_skip_test("needs root");
    cr_assert_null(reload("a")->problem);

    STRV_FOREACH(path, STRV("etc", "etc/a.zygote", "etc/a.zygote.d", "etc/a.zygote.d/x.conf")) {
        cr_assert_eq(chmod(*path, 0775), 0);
        assert_contains(reload("a")->problem,
                        "a.zygote:5: Capabilities= is accepted only in files that root");
        cr_assert(chmod(*path, 0755) == 0 && chown(*path, 1, 0) == 0);
        cr_assert_not_null(reload("a")->problem);
        cr_assert_eq(chown(*path, 0, 0), 0);
    }
}

#include "launch/zygotes/profile.h"
#include "runtime/registry.h"
#include "support.h"

#define PARTIAL (ZYGOTE_PARTIAL_VARIABLE "=1")

static Definition definition;
static Traits traits;
static Profile first, zygote;
static Error why;

static void set_up(void) {
    definition.runtime = runtime_for_program("/usr/bin/python3");
    first = (Profile){
        .owner = 1000, .identity = { 1000, 1000 }, .program = "/bin/p", .abi = "x86", .cwd = "/a"
    };
    first.context.limits[RLIMIT_NOFILE] = (Limit){ 100, 1000 };
    first.effective = first.context;
}

static void tear_down(void) {
    record_done(profile_fields, &zygote);
    record_done(traits_fields, &traits);
}

TestSuite(profile, .init = set_up, .fini = tear_down);

/* Starts the zygote for a first caller with this environment. */
static void start(char *const *environment) {
    first.environment = (char **)environment;
    record_done(profile_fields, &zygote);
    cr_assert_eq(profile_narrow(&first, &definition, &traits, &zygote), 0);
    cr_assert(profile_fits(&zygote, &traits, &definition, &first, &why), "%s", why.message);
}

static bool fits(const Profile *wish) {
    return profile_fits(&zygote, &traits, &definition, wish, &why);
}

static bool fits_environment(char *const *environment) {
    Profile wish = first;
    wish.environment = (char **)environment;
    return fits(&wish);
}

Test(profile, a_zygote_gets_only_the_variables_that_are_read) {
    cr_assert_eq(strv_add(&traits.variables, "READ"), 0);
    start(STRV("SECRET=1", "READ=2", "LC_ALL=C", "PYTHONPATH=/p", "HOME=/h"));
    cr_assert(
        strv_equal(zygote.environment, STRV("READ=2", "LC_ALL=C", "PYTHONPATH=/p", "HOME=/h", PARTIAL)));

    definition.runtime = runtime_for_program("/bin/true");
    start(first.environment);
    cr_assert(strv_equal(zygote.environment, STRV("READ=2", "LC_ALL=C", PARTIAL)));
}

Test(profile, a_variable_that_is_read_must_agree_in_value_and_in_absence) {
    cr_assert_eq(strv_extend(&traits.variables, STRV("SET", "UNSET")), 0);
    start(STRV("SET=1", "OTHER=1"));
    cr_assert(fits_environment(STRV("SET=1", "OTHER=2", "NEW=1")));

    cr_assert(!fits_environment(STRV("SET=2")));
    assert_contains(why.message, "SET, which is read");
    cr_assert(!fits_environment(NULL));
    cr_assert(!fits_environment(STRV("SET=1", "UNSET=")));
    assert_contains(why.message, "UNSET, which is read");
    cr_assert(!fits_environment(STRV("SET=1", "TZ=UTC")));
}

Test(profile, a_preload_that_reads_all_variables_binds_them_all) {
    traits.all_variables = true;
    start(STRV("A=1", "HOME=/h"));
    cr_assert(fits_environment(STRV("HOME=/h", "A=1")));
    cr_assert(!fits_environment(STRV("A=1", "HOME=/other")));
    cr_assert(!fits_environment(STRV("A=1", "HOME=/h", "B=1")));
    cr_assert(!fits_environment(STRV("HOME=/h")));
}

Test(profile, home_may_differ_until_it_is_read) {
    start(STRV("HOME=/h"));
    cr_assert(fits_environment(STRV("HOME=/other")));
    cr_assert_eq(strv_add(&traits.variables, "HOME"), 0);
    cr_assert(!fits_environment(STRV("HOME=/other")));
}

Test(profile, the_definitions_environment_fills_in_for_the_caller) {
    definition.environment = (char **)STRV("THREADS=1");
    start(NULL);
    cr_assert(strv_equal(zygote.environment, STRV("THREADS=1", PARTIAL)));
    cr_assert(fits_environment(STRV("THREADS=1")) && !fits_environment(STRV("THREADS=2")));
    start(STRV("THREADS=2"));
    cr_assert(!fits_environment(NULL));
}

Test(profile, the_directory_matters_once_something_is_relative_to_it) {
    Profile elsewhere = first;
    elsewhere.cwd = "/b";

    start(elsewhere.environment = (char **)STRV("LD_LIBRARY_PATH=/x:/y", "LD_PRELOAD=libz.so"));
    cr_assert(!zygote.cwd && fits(&elsewhere));

    STRV_FOREACH(entry, STRV("LD_LIBRARY_PATH=/x:", "LD_LIBRARY_PATH=lib", "LD_PRELOAD=/a.so ./b.so")) {
        traits.cwd = false;
        start(elsewhere.environment = (char **)STRV(*entry));
        cr_assert(streq_null(zygote.cwd, "/a") && !fits(&elsewhere), "%s", *entry);
        assert_contains(why.message, "working directory");
    }
}

#define assert_differs(change, part)                                                                         \
    do {                                                                                                     \
        Profile wish = first;                                                                                \
        wish.change;                                                                                         \
        cr_assert(!fits(&wish), #change);                                                                    \
        assert_contains(why.message, part);                                                                  \
    } while (false)

Test(profile, what_a_fork_cannot_change_must_agree) {
    start(NULL);
    assert_differs(owner = 1001, "user");
    assert_differs(shared = true, "user");
    assert_differs(identity.uid = 1001, "user");
    assert_differs(enclosure.isolation.private_tmp = true, "sandbox");
    assert_differs(identity.gid = 5, "groups");
    assert_differs(enclosure.policy = "strict", "sandbox");
    assert_differs(enclosure.capabilities = 1, "sandbox");
    assert_differs(enclosure.logs_only = true, "sandbox");
    assert_differs(program = "/bin/q", "path to the program");
    assert_differs(options = (char **)STRV("-O"), "interpreter options");
    assert_differs(effective.limits[RLIMIT_STACK].soft = 4096, "stack limit");
    assert_differs(effective.limits[RLIMIT_NOFILE].hard = 1001, "hard limits");
    assert_differs(effective.nice = -1, "priority");
}

Test(profile, a_fork_can_lower_its_limits_and_a_shared_one_can_raise_them) {
    Profile wish = first;
    start(NULL);
    wish.effective.limits[RLIMIT_NOFILE] = (Limit){ 500, 500 };
    wish.effective.nice = 5;
    cr_assert(fits(&wish));

    first.shared = wish.shared = true;
    start(NULL);
    wish.effective.limits[RLIMIT_NOFILE].hard = 2000;
    wish.effective.nice = -5;
    cr_assert(fits(&wish));
}

Test(profile, an_attribute_matters_once_the_preload_has_looked_at_it) {
    Profile other = first;
    other.effective =
        (Context){ .umask = 077, .signals_blocked = 1, .signals_ignored = 2, .nice = 1, .affinity = { 1 } };
    start(NULL);
    cr_assert(fits(&other));

    traits = (Traits){ .attributes = UINT32_MAX, .limits = 1U << RLIMIT_NOFILE, .signals = 2 };
    start(NULL);
    assert_differs(effective.umask = 077, "umask");
    assert_differs(effective.affinity[0] = 1, "affinity");
    assert_differs(effective.nice = 1, "priority");
    assert_differs(effective.oom_score_adjust = 1, "priority");
    assert_differs(effective.signals_blocked = 1, "signals");
    assert_differs(effective.signals_ignored = 2, "signals");
    assert_differs(effective.limits[RLIMIT_NOFILE].soft = 99, "limits");

    first.effective = other.effective;
    start(NULL);
    cr_assert(zygote.context.umask == 077 && zygote.context.nice == 1 && zygote.context.signals_ignored == 2);
}

static bool needs_own_user(char *const *environment) {
    first.environment = (char **)environment;
    return profile_needs_own_user(&first, &definition, &traits, &why);
}

Test(profile, a_shared_zygote_takes_nothing_from_another_user) {
    first = profile_for_sharing(&first, &first.context);
    definition.environment = (char **)STRV("PYTHONPATH=/ours");
    cr_assert(!needs_own_user(STRV("PYTHONPATH=/ours", "HOME=/theirs", "UNREAD=1")));
    cr_assert(needs_own_user(STRV("PYTHONPATH=/theirs")));
    assert_contains(why.message, "PYTHONPATH of this launch; set that with Environment=");

    traits = (Traits){ .all_variables = true, .cwd = true };
    cr_assert(needs_own_user(NULL));
    first.environment = (char **)STRV("PYTHONPATH=/theirs", "PATH=/theirs", "HOME=/theirs");
    cr_assert_eq(profile_narrow(&first, &definition, &traits, &zygote), 0);
    cr_assert(strv_equal(zygote.environment, definition.environment) && streq(zygote.cwd, "/"));

    traits = (Traits){ .attributes = ATTRIBUTE_USER };
    cr_assert(needs_own_user(NULL));
    traits.attributes = ATTRIBUTE_GROUP;
    cr_assert(needs_own_user(NULL));
}

Test(profile, too_many_names_stand_for_all) {
    Traits more = {};
    for (int i = 0; i < 2048; i++)
        cr_assert_eq(strv_addf(&more.variables, "V%d", i), 0);
    cr_assert(traits_merge(&traits, &more) == 0 && !traits.all_variables);
    cr_assert_eq(strv_length(traits.variables), 2048);
    cr_assert(traits_merge(&traits, &(Traits){ .variables = (char **)STRV("LAST") }) == 0 &&
              traits.all_variables);
    record_done(traits_fields, &more);
}

Test(profile, a_variable_that_acts_at_start_up_rules_out_a_fork_of_its_runtime) {
    const Runtime *python = definition.runtime, *native = runtime_for_program("/bin/true");

    cr_assert_eq(profile_check_environment(STRV("LD_DEBUG=libs"), native, &why), -ENOTSUP);
    assert_contains(why.message, "LD_DEBUG is set");
    cr_assert_eq(profile_check_environment(STRV("LD_DEBUG="), native, NULL), 0);
    cr_assert_eq(profile_check_environment(STRV("PYTHONVERBOSE=1"), python, NULL), -ENOTSUP);
    cr_assert_eq(profile_check_environment(STRV("PYTHONVERBOSE=1"), native, NULL), 0);
}

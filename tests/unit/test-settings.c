#include <unistd.h>

#include "base/clock.h"
#include "config/settings.h"
#include "support.h"

TestSuite(settings, .init = scratch_enter, .fini = scratch_leave);

Test(settings, without_a_file_the_defaults_hold) {
    _cleanup_(settings_done) Settings s = {};
    cr_assert_eq(settings_load(STRV("etc"), &s, NULL), 0);
    cr_assert(s.preload_timeout_usec == 90 * USEC_PER_SEC && s.launch_timeout_usec == 20 * USEC_PER_SEC);
    cr_assert(s.exec_spares == 2 && !s.storage_folder);
    cr_assert(s.connections_max == 1024 && s.pending_max == 512 && s.processes_max == 4096 &&
              s.zygotes_max == 16);
    cr_assert_eq(s.ceiling.memory_max, (uint64_t)(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 2));
    cr_assert(s.ceiling.tasks_max > 0 && s.ceiling.cpu_quota_usec == 0);
}

Test(settings, drop_ins_count_without_the_main_file) {
    _cleanup_(settings_done) Settings s = {};
    scratch_write("lib/zygoted.conf.d/a.conf", "[Launch]\nExecSpares=0\nStorageDirectory=\"/srv/a b/\"\n");
    scratch_write("etc/zygoted.conf.d/b.conf", "[Quota]\nMemoryMax=infinity\nZygotesMax=3\nZygotesMax=\n");
    cr_assert_eq(settings_load(STRV("etc", "lib"), &s, NULL), 0);
    cr_assert(s.exec_spares == 0 && streq(s.storage_folder, "/srv/a b"));
    cr_assert(s.ceiling.memory_max == CGROUP_LIMIT_MAX && s.zygotes_max == 16);
}

Test(settings, a_bad_file_leaves_the_result_alone) {
    Settings s = { .exec_spares = 7 };
    Error error = {};
    scratch_write("etc/zygoted.conf", "[Launch]\nStorageDirectory=/a\n[Quota]\nProcessesMax=0\n");
    cr_assert_eq(settings_load(STRV("etc"), &s, &error), -EINVAL);
    assert_contains(error.message, "etc/zygoted.conf:4: ProcessesMax=: 0 is not between 1 and");
    cr_assert_eq(s.exec_spares, 7);
}

#include <linux/audit.h>
#include <seccomp.h>
#include <unistd.h>

#include "base/fd.h"
#include "observer/calls.h"
#include "observer/notes.h"
#include "support.h"

static const uint32_t architectures[] = { AUDIT_ARCH_X86_64, AUDIT_ARCH_I386, AUDIT_ARCH_AARCH64,
                                          AUDIT_ARCH_ARM };

static bool is_system_call(const char *name) {
    for (size_t i = 0; i < ELEMENTSOF(architectures); i++)
        if (seccomp_syscall_resolve_name_arch(architectures[i], name) != __NR_SCMP_ERROR)
            return true;
    return false;
}

Test(calls, each_name_is_a_system_call_and_has_one_row) {
    _cleanup_strv_ char **seen = NULL;

    for (const CallClass *class = call_classes; class->names; class ++) {
        _cleanup_free_ char *names = strdup(class->names);
        for (char *rest = names, *name; (name = strsep(&rest, " "));) {
            /* Debian 12's libseccomp is older than these. */
            cr_expect(is_system_call(name) || strv_contains(STRV("fchmodat2", "map_shadow_stack"), name),
                      "%s", name);
            cr_expect(!strv_contains(seen, name), "%s has two rows", name);
            cr_assert_eq(strv_add(&seen, name), 0);
        }
    }
    cr_assert_gt(strv_length(seen), 200);
}

Test(calls, each_row_has_what_its_rule_reads) {
    for (const CallClass *class = call_classes; class->names; class ++) {
        CallRule rule = class->rule;
        bool changes = rule >= CALL_MAKE_NAME && rule <= CALL_CHANGE_FILE;

        cr_expect(class->fd <= 6 && class->path <= 6, "%s", class->names);
        cr_expect(class->path || !(changes || (rule >= CALL_LOOK_AT_PATH && rule <= CALL_EXECUTE)), "%s",
                  class->names);
        cr_expect(class->fd || rule < CALL_READ || rule > CALL_MAP, "%s", class->names);
        cr_expect(class->action || !(changes || rule == CALL_OWN_STATE || rule == CALL_PER_LAUNCH), "%s",
                  class->names);
    }
}

Test(calls, a_number_means_what_its_architecture_says_and_an_unknown_one_is_never_harmless) {
    cr_assert_str_eq(call_find(AUDIT_ARCH_X86_64, 39)->name, "getpid");
    cr_assert_eq(call_find(AUDIT_ARCH_X86_64, 39)->class->rule, CALL_PID);
    cr_assert_eq(call_find(AUDIT_ARCH_I386, 39)->class->rule, CALL_MAKE_NAME);

    /* io_uring_setup, a number that is not assigned, x32's read, and libseccomp's own number for socket. */
    const uint64_t numbers[] = { 425, 5000, 0x40000000, (uint64_t)__PNR_socket };
    for (size_t i = 0; i < ELEMENTSOF(numbers); i++)
        cr_expect_eq(call_find(AUDIT_ARCH_X86_64, numbers[i])->class->rule, CALL_PER_LAUNCH, "%zu", i);
    cr_expect_eq(call_find(0x1234, 0)->class->rule, CALL_PER_LAUNCH);
}

static Notes *notes;
static Traits traits;

static void set_up(void) {
    _cleanup_close_ int fd = notes_create(NOTES_GUARDED, &(ZygoteSetup){});
    cr_assert_not_null(notes = notes_map(fd));
}

static void tear_down(void) {
    record_done(traits_fields, &traits);
    notes_unmap(notes);
}

TestSuite(notes, .init = set_up, .fini = tear_down);

Test(notes, become_traits_unless_they_were_forgotten) {
    strcpy(notes->entry, "outer");
    strcpy(notes->module, "inner");
    notes_add(notes, NOTE_VARIABLE, "PATH");
    notes_add(notes, NOTE_VARIABLE, "MODE");
    notes_add(notes, NOTE_TERMINAL, "ioctl");
    notes_add(notes, NOTE_LIMIT, "7");
    notes_add(notes, NOTE_SIGNAL, "64");
    notes_add(notes, NOTE_CWD, "");
    notes_forget(notes, NOTE_VARIABLE, "PATH");
    notes_forget(notes, NOTE_CWD, NULL);

    cr_assert(notes->flags == NOTES_GUARDED && notes_get_traits(notes, &traits, NULL) == 0);
    cr_assert(strv_equal(traits.variables, STRV("MODE")) && !traits.cwd);
    cr_assert(traits.limits == 1U << 7 && traits.signals == UINT64_C(1) << 63 && traits.attributes == 0);
    assert_contains(traits.terminal_cause, "inner (for outer) asks whether");
}

Test(notes, too_many_are_an_error_and_not_a_shorter_list) {
    char name[4096] = "";
    memset(name, 'x', sizeof(name) - 1);
    for (size_t i = 0; i <= NOTES_DATA_SIZE / sizeof(name); i++)
        notes_add(notes, NOTE_FILE, name);
    cr_assert_eq(notes_get_traits(notes, &traits, NULL), -ENOBUFS);
}

Test(notes, damage_never_leads_outside_the_data) {
    uint64_t seed = 1;

    for (unsigned round = 0; round < 2000; round++) {
        notes->used = random_below(&seed, 64);
        for (size_t i = 0; i < 80; i++)
            notes->data[i] = (char)random_below(&seed, NOTE_REFUSAL + 1);
        for (Note note = {}; notes_next(notes, &note);)
            cr_assert(note.text > notes->data && strchr(note.author, '\0') < notes->data + notes->used);
    }
}

#include "base/fd.h"
#include "launch/processes/process-info.h"
#include "launch/zygotes/profile.h"
#include "protocol/app.h"
#include "records.h"
#include "support.h"

/* clang-format off */
#define TABLE(type, fields) { #type, fields, sizeof(type) }

/* The others are embedded in these, or are tried through their own encoders in test-round-trip.c. */
static const struct {
    const char *name;
    const Field *fields;
    size_t size;
} tables[] = {
    TABLE(AppAnswer, app_answer_fields),
    TABLE(AppAttach, app_attach_fields),
    TABLE(AppCall, app_call_fields),
    TABLE(AppCommand, app_command_fields),
    TABLE(AppReply, app_reply_fields),
    TABLE(ChildReport, child_report_fields),
    TABLE(ChildZygote, child_zygote_fields),
    TABLE(KeeperHello, keeper_hello_fields),
    TABLE(Plan, plan_fields),
    TABLE(ProcessInfo, process_info_fields),
    TABLE(Profile, profile_fields),
    TABLE(RunFailed, run_failed_fields),
    TABLE(RunRequest, run_request_fields),
    TABLE(RunSignal, run_signal_fields),
    TABLE(RunStarted, run_started_fields),
    TABLE(RunStatus, run_status_fields),
    TABLE(Sandbox, sandbox_fields),
    TABLE(SpareFailure, spare_failure_fields),
    TABLE(ZygoteReport, zygote_report_fields),
    TABLE(ZygoteSetup, zygote_setup_fields),
};
/* clang-format on */

Test(record, any_record_of_any_table_arrives_as_it_was_sent) {
    uint64_t seed = 1;
    int pair[2];
    cr_assert_eq(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair), 0);

    for (unsigned round = 0; round < 200 * ELEMENTSOF(tables); round++) {
        size_t i = round % ELEMENTSOF(tables);
        const Field *fields = tables[i].fields;
        _cleanup_free_ void *sent = calloc(1, tables[i].size), *received = calloc(1, tables[i].size);
        _cleanup_(message_done) Message message = {};

        random_record(&seed, fields, sent);
        bool arrived = message_send(pair[0], (uint16_t)round, fields, sent, NULL, 0) == 0 &&
                       message_receive(&message, pair[1], MESSAGE_SIZE_MAX, 0) == 1 &&
                       message.header.type == round && message_decode(&message, fields, received) == 0;
        cr_assert(arrived && records_equal(fields, sent, received), "%s in round %u", tables[i].name, round);
        record_done(fields, sent);
        record_done(fields, received);
    }
    fd_close_many(pair, 2);
}

Test(record, a_retired_field_is_ignored_and_the_others_keep_their_tags) {
    const Field before[] = { FIELD_PLAIN(ChildReport, pid), FIELD_PLAIN(ChildReport, status), FIELD_END };
    const Field after[] = { FIELD_RETIRED, FIELD_PLAIN(ChildReport, status), FIELD_END };
    _cleanup_(buffer_done) Buffer bytes = {};
    ChildReport received = {};

    record_encode(before, &(ChildReport){ .pid = 1, .status = 2 }, &bytes);
    cr_assert_eq(record_decode(after, bytes.data, bytes.size, &received), 0);
    cr_assert(received.pid == 0 && received.status == 2);
}

Test(record, damaged_bytes_are_refused_or_give_a_sound_plan) {
    uint64_t seed = 2;
    unsigned n_refused = 0;

    for (int round = 0; round < 3000; round++) {
        _cleanup_(plan_done) Plan plan = {}, damaged = {}, copy = {};
        _cleanup_(buffer_done) Buffer bytes = {};
        random_record(&seed, plan_fields, &plan);
        record_encode(plan_fields, &plan, &bytes);
        if (round % 2)
            bytes.size = random_below(&seed, (uint32_t)bytes.size);
        else
            random_bytes(&seed, bytes.data + random_below(&seed, (uint32_t)bytes.size), 1);

        int r = record_decode(plan_fields, bytes.data, bytes.size, &damaged);
        n_refused += r == -EBADMSG;
        cr_assert(r == -EBADMSG || (r == 0 && record_copy(plan_fields, &damaged, &copy) == 0 &&
                                    records_equal(plan_fields, &damaged, &copy)));
    }
    cr_assert_gt(n_refused, 1000);
}

Test(record, malformed_fields_are_refused) {
    enum {
        ROLE,
        PATH,
        ARGV,
        FD_NUMBERS = 5,
        JOB_CONTROL = 7
    };
    static const struct {
        const char *fault;
        size_t size;
        uint32_t words[6];
    } cases[] = {
        { "unknown tag", 12, { 999, 4, 1 } },
        { "repeated tag", 24, { ROLE, 4, 1, ROLE, 4, 1 } },
        { "falling tag", 24, { FD_NUMBERS, 4, 1, ROLE, 4, 1 } },
        { "wrong size", 16, { ROLE, 8, 1, 1 } },
        { "size beyond the end", 12, { ARGV, UINT32_MAX, 0 } },
        { "empty field", 8, { PATH, 0 } },
        { "string without its end", 12, { PATH, 4, 0x61616161 } },
        { "string with a NUL inside", 12, { PATH, 4, 0x00610061 } },
        { "vector without its end", 12, { ARGV, 4, 0x61610061 } },
        { "part of an element", 11, { FD_NUMBERS, 3, 1 } },
        { "boolean of 2", 9, { JOB_CONTROL, 1, 2 } },
    };
    for (size_t i = 0; i < ELEMENTSOF(cases); i++) {
        _cleanup_(plan_done) Plan plan = {};
        cr_assert_eq(record_decode(plan_fields, cases[i].words, cases[i].size, &plan), -EBADMSG, "%s",
                     cases[i].fault);
    }
}

Test(plan, descriptor_numbers_must_be_distinct_and_in_range) {
    cr_assert(fd_numbers_are_valid((int32_t[]){ PLAN_FD_CWD, 0, PLAN_FD_MAX }, 3));
    cr_assert(!fd_numbers_are_valid((int32_t[]){ 1, 2, 1 }, 3));
    cr_assert(!fd_numbers_are_valid((int32_t[]){ PLAN_FD_MAX + 1 }, 1));
    cr_assert(!fd_numbers_are_valid((int32_t[]){ INT32_MIN }, 1));
}

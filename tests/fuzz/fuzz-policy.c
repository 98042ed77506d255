/* The input is the policy "a", then the policy "b". */
#include <linux/filter.h>

#include "fuzz.h"
#include "seccomp/rules.h"

/* Few numbers, for speed; they hold ioctl, socket, clone, socketcall and ipc. */
static const Abi *short_abis(void) {
    static Abi abis[3];
    for (size_t i = 0; i < 2; i++)
        abis[i] = (Abi){ abis_x86_64[i].architecture, { { 0, 121 } } };
    return abis;
}

static void check_jumps(const Filter *filter) {
    const struct sock_filter *code = (const struct sock_filter *)filter->instructions;

    REQUIRE(filter->n_instructions > 0 && filter->n_instructions <= BPF_MAXINSNS);
    for (size_t i = 0; i < filter->n_instructions; i++) {
        size_t skipped = code[i].code == (BPF_JMP | BPF_JA) ? code[i].k : MAX(code[i].jt, code[i].jf);
        REQUIRE(BPF_CLASS(code[i].code) == BPF_RET || i + skipped + 1 < filter->n_instructions);
    }
}

static bool read_policy(Ruleset *ruleset, const char *name) {
    _cleanup_strv_ char **paths = NULL;
    Error error = {};

    bool good = ruleset_find(fuzz_folders(), name, &paths, &error) >= 0 &&
                ruleset_read(ruleset, fuzz_folders(), name, paths, &error) >= 0;
    REQUIRE(good || error.message[0]);
    return good;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _cleanup_(ruleset_done) Ruleset a = {}, b = {};
    Filter filter = {};

    fuzz_write_part("a.seccomp", &data, &size);
    fuzz_write_part("b.seccomp", &data, &size);
    if (!read_policy(&a, "a"))
        return 0;

    int r = ruleset_compile(&a, short_abis(), REFUSAL_ERROR, &filter);
    REQUIRE(r == 0 || r == -E2BIG);
    if (r == 0)
        check_jumps(&filter);
    free(filter.instructions);

    if (read_policy(&b, "b") && ruleset_is_within(&a, &b))
        LIST_FOREACH(CallRules, rules, &a.calls, link) {
            const CallRules *outer = ruleset_get(&b, rules->call);
            REQUIRE(!rules->allow || rules->n_rules > 0 || outer->allow || outer->n_rules > 0);
        }
    return 0;
}

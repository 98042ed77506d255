/* Turns rules into classic BPF. Every launch pays for the kernel to check and translate the filter, at a cost
 * that grows with its length, so runs of numbers with one verdict are merged and found by binary search. That
 * takes about one instruction for each run, where libseccomp spends one or more on each call.
 *
 * Jumps only go forward, so the program is written from its end: each target exists before its jump. */
#include <linux/filter.h>
#include <linux/seccomp.h>

#include "base/buffer.h"
#include "seccomp/rules.h"

#define VERDICT_ABSENT (SECCOMP_RET_ERRNO | ENOSYS)

/* Where to go on: to an instruction, counted from the end, or to any that returns a verdict. */
typedef struct Target {
    bool is_verdict;
    uint32_t value;
} Target;

/* The numbers from `first` up to the next run's. */
typedef struct Run {
    uint32_t first;
    Target target;
} Run;

typedef struct Compiler {
    const Ruleset *ruleset;
    uint32_t refusal;
    bool allows_setns;
    Buffer code; /* of struct sock_filter, last first */
} Compiler;

static uint32_t code_length(const Compiler *compiler) {
    return (uint32_t)(compiler->code.size / sizeof(struct sock_filter));
}

static Target verdict(uint32_t value) {
    return (Target){ true, value };
}

static bool same_target(Target a, Target b) {
    return a.is_verdict == b.is_verdict && a.value == b.value;
}

static Target emit(Compiler *compiler, uint16_t operation, uint32_t operand, uint32_t if_so,
                   uint32_t if_not) {
    Target here = { false, code_length(compiler) };
    struct sock_filter instruction = { operation, (uint8_t)if_so, (uint8_t)if_not, operand };
    buffer_append(&compiler->code, &instruction, sizeof(instruction));
    return here;
}

/* How many instructions the next one to be written has to skip. */
static uint32_t distance(const Compiler *compiler, Target target) {
    return code_length(compiler) - target.value - 1;
}

/* Returns an instruction that leads to the target and is at most `reach` away. */
static Target within(Compiler *compiler, Target target, uint32_t reach) {
    if (!target.is_verdict)
        return distance(compiler, target) <= reach
                   ? target
                   : emit(compiler, BPF_JMP | BPF_JA, distance(compiler, target), 0, 0);

    const struct sock_filter *code = (const struct sock_filter *)compiler->code.data;
    uint32_t length = code_length(compiler);
    for (uint32_t i = length; i > 0 && length - i <= reach; i--)
        if (code[i - 1].code == (BPF_RET | BPF_K) && code[i - 1].k == target.value)
            return (Target){ false, i - 1 };
    return emit(compiler, BPF_RET | BPF_K, target.value, 0, 0);
}

static Target emit_branch(Compiler *compiler, uint16_t test, uint32_t operand, Target if_so, Target if_not) {
    /* Bringing the second in reach may put one more instruction before the first. */
    if_so = within(compiler, if_so, UINT8_MAX - 1);
    if_not = within(compiler, if_not, UINT8_MAX);
    return emit(compiler, BPF_JMP | test | BPF_K, operand, distance(compiler, if_so),
                distance(compiler, if_not));
}

static Target emit_load(Compiler *compiler, size_t offset, uint32_t mask, Target next) {
    if (next.is_verdict)
        return next;
    within(compiler, next, 0);
    if (mask != UINT32_MAX)
        emit(compiler, BPF_ALU | BPF_AND | BPF_K, mask, 0, 0);
    return emit(compiler, BPF_LD | BPF_W | BPF_ABS, (uint32_t)offset, 0, 0);
}

/* Of the low half: all the ABIs are little-endian. */
static size_t argument_offset(uint32_t argument) {
    return offsetof(struct seccomp_data, args) + argument * sizeof(uint64_t);
}

static Target emit_rule(Compiler *compiler, const Rule *rule, unsigned n_arguments, Target met,
                        Target unmet) {
    /* A condition on an argument that this ABI passes otherwise is taken in the way that refuses more. */
    for (unsigned i = 0; rule->allow && i < rule->n_conditions; i++)
        if (rule->conditions[i].argument >= n_arguments)
            return unmet;

    for (unsigned i = rule->n_conditions; i > 0 && !same_target(met, unmet); i--) {
        const Condition *condition = &rule->conditions[i - 1];
        if (condition->argument >= n_arguments)
            continue;
        Target test = emit_branch(compiler, BPF_JEQ, condition->value, condition->equal ? met : unmet,
                                  condition->equal ? unmet : met);
        met = emit_load(compiler, argument_offset(condition->argument), condition->mask, test);
    }
    return met;
}

static Target emit_call(Compiler *compiler, int call, unsigned n_arguments) {
    if (call == CALL_UNKNOWN)
        return verdict(VERDICT_ABSENT);
    if (compiler->allows_setns && call == call_from_name("setns"))
        return verdict(SECCOMP_RET_ALLOW);

    /* A filter cannot see clone3's flags. There, as for a call that is newer than the policy, libc falls back
     * on an older call, but only after ENOSYS. */
    bool is_absent = call == call_from_name("clone3") ||
                     (compiler->refusal != SECCOMP_RET_LOG && ruleset_lacks(compiler->ruleset, call));
    Target refuse = verdict(is_absent ? VERDICT_ABSENT : compiler->refusal);
    Target allow = verdict(SECCOMP_RET_ALLOW);
    const CallRules *rules = ruleset_get(compiler->ruleset, call);

    Target start = rules->allow ? allow : refuse;
    for (size_t i = 0; i < rules->n_rules; i++)
        start =
            emit_rule(compiler, &rules->rules[i], n_arguments, rules->rules[i].allow ? allow : refuse, start);

    /* Once our listener is closed, the program could install its own, which would then get the refused calls.
     */
    static const Rule new_listener = { false, 1, { { 1, SECCOMP_FILTER_FLAG_NEW_LISTENER, 0, false } } };
    if (compiler->refusal == SECCOMP_RET_USER_NOTIF && call == call_from_name("seccomp"))
        start = emit_rule(compiler, &new_listener, n_arguments, verdict(SECCOMP_RET_ERRNO | EBUSY), start);
    return start;
}

static void add_run(Buffer *runs, uint32_t first, Target target) {
    size_t n_runs = runs->size / sizeof(Run);
    if (n_runs == 0 || !same_target(((const Run *)runs->data)[n_runs - 1].target, target))
        buffer_append(runs, &(Run){ first, target }, sizeof(Run));
}

/* NOLINTNEXTLINE(misc-no-recursion): each level halves the runs. */
static Target emit_tree(Compiler *compiler, const Run *runs, size_t n_runs) {
    if (n_runs == 1)
        return runs[0].target;
    if (n_runs == 3 && same_target(runs[0].target, runs[2].target) && runs[2].first == runs[1].first + 1)
        return emit_branch(compiler, BPF_JEQ, runs[1].first, runs[1].target, runs[0].target);

    size_t half = n_runs / 2;
    Target above = emit_tree(compiler, runs + half, n_runs - half);
    Target below = emit_tree(compiler, runs, half);
    return emit_branch(compiler, BPF_JGE, runs[half].first, above, below);
}

static Target emit_search(Compiler *compiler, size_t offset, uint32_t mask, const Buffer *runs) {
    if (runs->failed || runs->size == 0) {
        compiler->code.failed = true;
        return verdict(VERDICT_ABSENT);
    }
    Target root = emit_tree(compiler, (const Run *)runs->data, runs->size / sizeof(Run));
    return emit_load(compiler, offset, mask, root);
}

static Target emit_multiplexer(Compiler *compiler, const Multiplexer *multiplexer) {
    _cleanup_(buffer_done) Buffer runs = {};

    for (uint32_t i = 0; i <= ELEMENTSOF(multiplexer->calls); i++) {
        const char *name = i < ELEMENTSOF(multiplexer->calls) ? multiplexer->calls[i] : NULL;
        add_run(&runs, i, emit_call(compiler, name ? call_from_name(name) : CALL_UNKNOWN, 0));
    }
    return emit_search(compiler, argument_offset(0), multiplexer->mask, &runs);
}

static Target emit_abi(Compiler *compiler, const Abi *abi) {
    _cleanup_(buffer_done) Buffer runs = {};

    for (size_t i = 0; i < ELEMENTSOF(abi->ranges) && abi->ranges[i].end > 0; i++) {
        for (uint32_t number = abi->ranges[i].first; number < abi->ranges[i].end; number++) {
            AbiCall call = { CALL_UNKNOWN };
            if (abi_describe(abi, number, &call) < 0)
                runs.failed = true;
            add_run(&runs, number,
                    call.multiplexer ? emit_multiplexer(compiler, call.multiplexer)
                                     : emit_call(compiler, call.call, call.n_arguments));
        }
        add_run(&runs, abi->ranges[i].end, verdict(VERDICT_ABSENT));
    }
    return emit_search(compiler, offsetof(struct seccomp_data, nr), UINT32_MAX, &runs);
}

int ruleset_compile(const Ruleset *ruleset, const Abi *abis, Refusal refusal, Filter *ret) {
    static const uint32_t verdicts[REFUSAL_COUNT] = {
        [REFUSAL_ERROR] = SECCOMP_RET_ERRNO | EPERM,
        [REFUSAL_LOG_ONLY] = SECCOMP_RET_LOG,
        [REFUSAL_BY_LISTENER] = SECCOMP_RET_USER_NOTIF,
        [REFUSAL_BY_WARDEN] = SECCOMP_RET_USER_NOTIF,
    };
    Compiler compiler = { ruleset, verdicts[refusal], refusal == REFUSAL_BY_WARDEN };
    size_t n_abis = 0;
    while (abis[n_abis].architecture)
        n_abis++;

    Target start = verdict(SECCOMP_RET_KILL_PROCESS);
    for (size_t i = n_abis; i > 0; i--) {
        Target search = emit_abi(&compiler, &abis[i - 1]);
        start = emit_branch(&compiler, BPF_JEQ, abis[i - 1].architecture, search, start);
    }
    emit_load(&compiler, offsetof(struct seccomp_data, arch), UINT32_MAX, start);

    size_t length = code_length(&compiler);
    int r = compiler.code.failed ? -ENOMEM : length > BPF_MAXINSNS ? -E2BIG : 0;
    if (r < 0) {
        buffer_done(&compiler.code);
        return r;
    }

    uint64_t *instructions = (uint64_t *)compiler.code.data;
    for (size_t i = 0; i < length / 2; i++) {
        uint64_t last = instructions[length - 1 - i];
        instructions[length - 1 - i] = instructions[i];
        instructions[i] = last;
    }
    *ret = (Filter){ instructions, length };
    return 0;
}

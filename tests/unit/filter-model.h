/* Runs a filter without the kernel, for the ABIs that this machine does not have. */
#pragma once

#include <linux/audit.h>
#include <linux/filter.h>
#include <seccomp.h>

#include "seccomp/policy.h"
#include "support.h"

#define MODEL_NO_NUMBER UINT32_MAX

/* By number, since libseccomp's lookup by name answers for socketcall and ipc instead. */
static inline uint32_t model_number(uint32_t architecture, const char *name) {
    for (uint32_t number = 0; number < 1024; number++) {
        _cleanup_free_ char *found = seccomp_syscall_resolve_num_arch(architecture, (int)number);
        if (streq_null(found, name))
            return number;
    }
    return MODEL_NO_NUMBER;
}

/* The kernel shows uretprobe and uprobe to no filter, and kills whoever calls them by hand. */
static inline bool model_skips_filters(uint32_t architecture, uint32_t number) {
    return architecture == AUDIT_ARCH_X86_64 && (number == 335 || number == 336);
}

static inline uint32_t model_run(const Filter *filter, uint32_t architecture, uint32_t number,
                                 const uint64_t arguments[5]) {
    const struct sock_filter *code = (const struct sock_filter *)filter->instructions;
    struct seccomp_data data = { .nr = (int)number, .arch = architecture };
    uint32_t value = 0;

    memcpy(data.args, arguments, 5 * sizeof(uint64_t));
    for (size_t at = 0; at < filter->n_instructions; at++) {
        struct sock_filter step = code[at];
        if (step.code == (BPF_RET | BPF_K))
            return step.k;
        if (step.code == (BPF_LD | BPF_W | BPF_ABS))
            memcpy(&value, (const char *)&data + step.k, sizeof(value));
        else if (step.code == (BPF_ALU | BPF_AND | BPF_K))
            value &= step.k;
        else if (step.code == (BPF_JMP | BPF_JA))
            at += step.k;
        else if (step.code == (BPF_JMP | BPF_JEQ | BPF_K))
            at += value == step.k ? step.jt : step.jf;
        else if (step.code == (BPF_JMP | BPF_JGE | BPF_K))
            at += value >= step.k ? step.jt : step.jf;
        else
            break;
    }
    cr_assert_fail("the filter has an unknown instruction, or no end");
    return 0;
}

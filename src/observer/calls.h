/* The table of system calls: what each means for a process that is to be forked.
 *
 * A call is pure, or watched (it looks at a file), or keyed (it looks at something that callers differ in),
 * or it belongs to one launch. For many that depends on the arguments, so the table names a rule, which
 * judge.c applies. A call that the table lacks belongs to one launch. */
#pragma once

#include "base/macro.h"

typedef enum CallRule {
    /* Pure: it has no effect outside the process, and a fork inherits whatever it changes inside. */
    CALL_PURE,
    /* Pure in a child of the preload, and with `detail` in a second thread too. Else a fork would lose it. */
    CALL_OWN_STATE,

    CALL_LOOK_AT_PATH,
    CALL_OPEN,
    CALL_EXECUTE,
    CALL_LIST,
    CALL_MAKE_NAME,   /* fails if the path exists */
    CALL_REMOVE_NAME, /* fails unless it does */
    CALL_CHANGE_FILE, /* the same */

    CALL_READ,
    CALL_WRITE,
    CALL_LOOK_AT_FD,
    CALL_COPY_FD,
    CALL_FCNTL,
    CALL_IOCTL,
    CALL_MAP,
    CALL_ADVISE,
    CALL_POLL,
    CALL_SELECT,

    /* Pure too, but the answer differs between launches, or the call may have a deadline; see draws.h. */
    CALL_CLOCK,
    CALL_RANDOM,
    CALL_PID,
    CALL_WAIT,

    CALL_ATTRIBUTE, /* `detail` is the Attribute */
    CALL_CWD,
    CALL_HOST_NAME,
    CALL_LIMIT,
    CALL_SIGNAL_ACTION,
    CALL_SIGNAL_MASK,
    CALL_FILE_ID,
    CALL_PRCTL,

    CALL_FORK, /* pure, since the child is traced too */
    CALL_CLONE,
    CALL_KILL,
    CALL_SOCKET,
    CALL_BIND,
    CALL_SOCKET_NAME,
    CALL_CONNECT,

    CALL_PER_LAUNCH, /* `action` says what it does */
} CallRule;

/* Arguments are counted from 1, and 0 stands for none. */
typedef struct CallClass {
    const char *names; /* with a space between */
    CallRule rule;
    uint8_t fd;      /* the descriptor that it acts on, or that the path is relative to */
    uint8_t path;    /* or the address of a socket */
    uint32_t detail; /* depends on the rule: mostly another argument */
    const char *action;
} CallClass;

typedef struct Call {
    char name[32];
    const CallClass *class;
} Call;

/* `arch` is an AUDIT_ARCH_*. Returns NULL only for lack of memory. The result lasts as long as the process.
 */
const Call *call_find(uint32_t arch, uint64_t number);

/* Ends with a row that has no names, which is the class of unknown calls. */
extern const CallClass call_classes[];

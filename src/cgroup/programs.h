/* The BPF programs of a cgroup, with which systemd enforces IPAddressDeny=, DevicePolicy= and the like. */
#pragma once

#include <sys/types.h>

/* Returns 1 if the cgroup of `pid` is under a program that the cgroup of `other` is not under. Returns 0 if
 * not, or if nobody will tell. The kernel requires bpf(2), and CAP_NET_ADMIN in the first user namespace.
 * Without that capability this asks systemd about the commonest settings, and waits for the answer. A program
 * that is attached to a cgroup in use may take a second to show. */
int cgroup_has_more_programs(pid_t pid, pid_t other);

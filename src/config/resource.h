/* The values of the keys that bound resources, for sandboxes and for the ceilings in zygoted.conf. None of
 * the cgroup parsers returns zero except for an empty value, since zero stands for "not set". */
#pragma once

#include "config/ini.h"
#include "protocol/plan.h"

/* Each fills a uint64_t. */
IniParser resource_memory;    /* bytes, or a percentage of the machine's memory */
IniParser resource_tasks;     /* a number, or a percentage of the kernel's limit */
IniParser resource_cpu_quota; /* a percentage of one CPU, as microseconds per second */
IniParser resource_weight;

/* "VALUE" or "SOFT:HARD", in the units of the RLIMIT_* that is given. */
int resource_limit(const char *text, unsigned resource, Limit *ret, Error *error);

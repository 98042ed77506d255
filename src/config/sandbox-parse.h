/* The parsers and checks that only sandbox keys use. See IniKey for what they must do. */
#pragma once

#include "config/ini.h"

IniParser sandbox_parse_binds;        /* char **, three strings for each mount */
IniParser sandbox_parse_capabilities; /* uint64_t */
IniParser sandbox_parse_limit;        /* Sandbox.limits[argument], and its bit in limits_set */
IniParser sandbox_parse_nice;         /* Sandbox.nice, and nice_set */
IniParser sandbox_parse_protection;   /* as ini_choice */
IniParser sandbox_parse_runtime_max;  /* as ini_time, with 0 for infinity */
IniParser sandbox_parse_option;       /* uint32_t: 0 if not set, else the place in `choices`, from 1 */
IniParser sandbox_parse_stop_timeout; /* as ini_time, where 0 becomes the shortest time */

int sandbox_check_account(char **word, Error *error);
int sandbox_check_policy(char **word, Error *error);
int sandbox_check_label(char **word, Error *error);
int sandbox_check_mount_path(char **word, Error *error);

/* For IniKey.check: a user's name or number. */
int sandbox_check_user(char **word, Error *error);

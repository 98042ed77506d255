/* The rules for calls about the process itself, other processes and sockets. */
#pragma once

#include "observer/load.h"

int judge_own_state(Load *load, Thread *thread);
int judge_advise(Load *load, Thread *thread);
int judge_limit(Load *load, Thread *thread);
int judge_signal_action(Load *load, Thread *thread);
int judge_signal_mask(Load *load, Thread *thread);
int judge_file_id(Load *load, Thread *thread);
int judge_prctl(Load *load, Thread *thread);
int judge_clone(Load *load, Thread *thread);
int judge_kill(Load *load, Thread *thread);

int judge_socket(Load *load, Thread *thread);
int judge_bind(Load *load, Thread *thread);
int judge_socket_name(Load *load, Thread *thread);
int judge_connect(Load *load, Thread *thread);

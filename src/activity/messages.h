/* The MESSAGE_IDs of the activity manager. The journal catalog explains each. */
#pragma once

#define MESSAGE_APP_EXITED "3d1c0a8e5b7f4c62a94e17d08f6b2c55"
#define MESSAGE_APP_STATE_PROBLEM "a47e92c1d3084f5b8c6d20e9b1f7354a"

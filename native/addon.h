// System calls that Node lacks. No protocol logic lives here: src/link/linux/addon.ts declares and documents each function.
#ifndef EBBTCP_ADDON_H
#define EBBTCP_ADDON_H

#define _GNU_SOURCE 1
#define NAPI_VERSION 8

#include <node_api.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>
#include <uv.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "ebbtcp's links need a little-endian machine"
#endif

#define MAX_ARGUMENTS 8

typedef struct instance instance;

// A file descriptor that the addon opened. JS can close, read or write no other.
typedef struct {
  int fd;
  int pending_error; // met in the middle of a batch, and reported by the next
  instance *owner;
  napi_ref callback; // NULL until watched
  napi_async_context async_context;
  uv_poll_t poll;
} descriptor;

// The state of one thread that loaded the addon.
struct instance {
  napi_env env;
  descriptor **descriptors; // indexed by fd
  size_t capacity;
  size_t closing; // poll handles that libuv has yet to let go of
  bool ending;
  napi_async_cleanup_hook_handle cleanup;
};

// One call from JS. The first bad argument throws and sets `failed`; read them all, then check once.
typedef struct {
  napi_env env;
  instance *owner;
  napi_value arguments[MAX_ARGUMENTS];
  bool failed;
} call;

typedef struct {
  uint8_t *data;
  size_t length;
} bytes;

// arguments.c
void begin_call(call *c, napi_env env, napi_callback_info info);
void reject(call *c, int index, const char *expected);
int32_t integer_argument(call *c, int index, int64_t least, int64_t most);
bool boolean_argument(call *c, int index);
void string_argument(call *c, int index, char *text, size_t size);
bytes array_argument(call *c, int index, napi_typedarray_type type);
bytes bytes_argument(call *c, int index);
bytes optional_bytes_argument(call *c, int index);
descriptor *descriptor_argument(call *c, int index);
napi_value integer_value(napi_env env, int32_t value);
napi_value throw_errno(napi_env env, const char *syscall, int error);

// descriptors.c
instance *create_instance(napi_env env);
napi_value adopt_descriptor(call *c, int fd);
napi_value js_close(napi_env env, napi_callback_info info);
napi_value js_watch(napi_env env, napi_callback_info info);
napi_value js_poll(napi_env env, napi_callback_info info);
napi_value js_set_ref(napi_env env, napi_callback_info info);

// identity.c
napi_value js_groups_of(napi_env env, napi_callback_info info);
napi_value js_as_user(napi_env env, napi_callback_info info);
napi_value js_clear_ambient(napi_env env, napi_callback_info info);

// packets.c
bool holds(const struct cmsghdr *item, int level, int type, size_t size);
napi_value js_read_batch(napi_env env, napi_callback_info info);
napi_value js_receive_batch(napi_env env, napi_callback_info info);
napi_value js_receive_ipv6_batch(napi_env env, napi_callback_info info);
napi_value js_send(napi_env env, napi_callback_info info);

// raw.c
napi_value js_send_burst(napi_env env, napi_callback_info info);
napi_value js_probe_mtu(napi_env env, napi_callback_info info);
napi_value js_clear_errors(napi_env env, napi_callback_info info);

// setup.c
napi_value js_open_tun(napi_env env, napi_callback_info info);
napi_value js_tun_name(napi_env env, napi_callback_info info);
napi_value js_set_tun_offload(napi_env env, napi_callback_info info);
napi_value js_socket(napi_env env, napi_callback_info info);
napi_value js_bind(napi_env env, napi_callback_info info);
napi_value js_listen(napi_env env, napi_callback_info info);
napi_value js_connect(napi_env env, napi_callback_info info);
napi_value js_set_option(napi_env env, napi_callback_info info);
napi_value js_attach_filter(napi_env env, napi_callback_info info);
napi_value js_packet_drops(napi_env env, napi_callback_info info);
napi_value js_enter_network(napi_env env, napi_callback_info info);

// steering.c
napi_value js_get_socket_option(napi_env env, napi_callback_info info);
napi_value js_set_socket_option(napi_env env, napi_callback_info info);
napi_value js_unread_bytes(napi_env env, napi_callback_info info);
napi_value js_open_epoll(napi_env env, napi_callback_info info);
napi_value js_epoll_add(napi_env env, napi_callback_info info);
napi_value js_epoll_take(napi_env env, napi_callback_info info);

#endif

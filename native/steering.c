// Calls on TCP sockets that Node owns. Unlike the rest of the addon these take any descriptor, and close none.
#include "addon.h"

#include <errno.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#define MOST_EVENTS 256

static int32_t any_integer(call *c, int index) {
  return integer_argument(c, index, 0, INT32_MAX);
}

napi_value js_get_socket_option(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  int fd = any_integer(&c, 0), level = any_integer(&c, 1), name = any_integer(&c, 2);
  bytes value = bytes_argument(&c, 3);
  if (c.failed) return NULL;
  socklen_t length = (socklen_t)value.length;
  if (getsockopt(fd, level, name, value.data, &length) < 0) return throw_errno(env, "getsockopt", errno);
  return integer_value(env, (int32_t)length);
}

napi_value js_set_socket_option(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  int fd = any_integer(&c, 0), level = any_integer(&c, 1), name = any_integer(&c, 2), value = any_integer(&c, 3);
  if (c.failed) return NULL;
  return setsockopt(fd, level, name, &value, sizeof value) < 0 ? throw_errno(env, "setsockopt", errno) : NULL;
}

napi_value js_unread_bytes(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  int fd = any_integer(&c, 0), count;
  if (c.failed) return NULL;
  return ioctl(fd, FIONREAD, &count) < 0 ? throw_errno(env, "ioctl", errno) : integer_value(env, count);
}

napi_value js_open_epoll(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  if (c.failed) return NULL;
  int fd = epoll_create1(EPOLL_CLOEXEC);
  return fd < 0 ? throw_errno(env, "epoll_create1", errno) : adopt_descriptor(&c, fd);
}

napi_value js_epoll_add(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *set = descriptor_argument(&c, 0);
  int fd = any_integer(&c, 1);
  if (c.failed) return NULL;
  // An event is dropped if the socket is no longer ready when it is collected, and Node may have read it by then.
  // So we also ask for EPOLLOUT, which a receiver nearly always is.
  struct epoll_event event = {.events = EPOLLIN | EPOLLOUT | EPOLLET, .data.fd = fd};
  return epoll_ctl(set->fd, EPOLL_CTL_ADD, fd, &event) < 0 ? throw_errno(env, "epoll_ctl", errno) : NULL;
}

napi_value js_epoll_take(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *set = descriptor_argument(&c, 0);
  bytes ready = array_argument(&c, 1, napi_int32_array);
  if (c.failed) return NULL;
  struct epoll_event events[MOST_EVENTS];
  int count = epoll_wait(set->fd, events, ready.length < MOST_EVENTS ? (int)ready.length : MOST_EVENTS, 0);
  if (count < 0) return throw_errno(env, "epoll_wait", errno);
  for (int i = 0; i < count; i++) ((int32_t *)ready.data)[i] = events[i].data.fd;
  return integer_value(env, count);
}

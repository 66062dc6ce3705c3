// The module's exports. It keeps no global state, so each worker thread may load it.
#include "addon.h"

#include <sys/socket.h>

// Headers from before Linux 5.15 lack it.
#ifndef SO_BUF_LOCK
#define SO_BUF_LOCK 72
#endif

#define FUNCTION(name, function) {name, NULL, function, NULL, NULL, NULL, napi_default_jsproperty, owner}
#define CONSTANT(name) {#name, NULL, NULL, NULL, NULL, integer_value(env, name), napi_enumerable, NULL}

NAPI_MODULE_INIT() {
  instance *owner = create_instance(env);
  if (owner == NULL) return throw_errno(env, "malloc", -UV_ENOMEM);
  napi_property_descriptor properties[] = {
      FUNCTION("close", js_close),
      FUNCTION("watch", js_watch),
      FUNCTION("poll", js_poll),
      FUNCTION("setRef", js_set_ref),
      FUNCTION("readBatch", js_read_batch),
      FUNCTION("receiveBatch", js_receive_batch),
      FUNCTION("receiveIpv6Batch", js_receive_ipv6_batch),
      FUNCTION("send", js_send),
      FUNCTION("sendBurst", js_send_burst),
      FUNCTION("probeMtu", js_probe_mtu),
      FUNCTION("clearErrors", js_clear_errors),
      FUNCTION("groupsOf", js_groups_of),
      FUNCTION("asUser", js_as_user),
      FUNCTION("clearAmbient", js_clear_ambient),
      FUNCTION("openTun", js_open_tun),
      FUNCTION("tunName", js_tun_name),
      FUNCTION("setTunOffload", js_set_tun_offload),
      FUNCTION("socket", js_socket),
      FUNCTION("bind", js_bind),
      FUNCTION("listen", js_listen),
      FUNCTION("connect", js_connect),
      FUNCTION("setOption", js_set_option),
      FUNCTION("attachFilter", js_attach_filter),
      FUNCTION("packetDrops", js_packet_drops),
      FUNCTION("enterNetwork", js_enter_network),
      FUNCTION("getSocketOption", js_get_socket_option),
      FUNCTION("setSocketOption", js_set_socket_option),
      FUNCTION("unreadBytes", js_unread_bytes),
      FUNCTION("openEpoll", js_open_epoll),
      FUNCTION("epollAdd", js_epoll_add),
      FUNCTION("epollTake", js_epoll_take),
      // Only the constants whose values depend on the processor.
      CONSTANT(SOCK_STREAM),
      CONSTANT(SOL_SOCKET),
      CONSTANT(SO_BINDTODEVICE),
      CONSTANT(SO_BUF_LOCK),
      CONSTANT(SO_MARK),
      CONSTANT(SO_MEMINFO),
      CONSTANT(SO_PEERNAME),
      CONSTANT(SO_RCVBUF),
      CONSTANT(SO_RCVBUFFORCE),
      CONSTANT(SO_RCVLOWAT),
      CONSTANT(SO_REUSEADDR),
      CONSTANT(SO_SNDBUF),
      CONSTANT(SO_SNDBUFFORCE),
      CONSTANT(SO_TIMESTAMPNS),
  };
  napi_define_properties(env, exports, sizeof properties / sizeof *properties, properties);
  return exports;
}

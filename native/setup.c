// Opens and configures devices and sockets. Each function is one system call or nearly, and throws on failure.
#include "addon.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <net/if.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <linux/filter.h>
#include <linux/if_packet.h>
#include <linux/if_tun.h>

static napi_value check(napi_env env, const char *syscall, int result) {
  return result < 0 ? throw_errno(env, syscall, errno) : NULL;
}

napi_value js_open_tun(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  struct ifreq request = {0};
  string_argument(&c, 0, request.ifr_name, sizeof request.ifr_name);
  request.ifr_flags = IFF_TUN | IFF_NO_PI | (boolean_argument(&c, 1) ? IFF_VNET_HDR : 0);
  if (c.failed) return NULL;
  int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
  if (fd < 0) return throw_errno(env, "open", errno);
  // A persistent device remembers the header size that its last user chose.
  int header_size = 10;
  if (ioctl(fd, TUNSETIFF, &request) == 0 && ioctl(fd, TUNSETVNETHDRSZ, &header_size) == 0) {
    return adopt_descriptor(&c, fd);
  }
  int error = errno;
  close(fd);
  return throw_errno(env, "ioctl", error);
}

napi_value js_tun_name(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  if (c.failed) return NULL;
  struct ifreq request = {0};
  if (ioctl(d->fd, TUNGETIFF, &request) < 0) return throw_errno(env, "ioctl", errno);
  napi_value name = NULL;
  napi_create_string_utf8(env, request.ifr_name, NAPI_AUTO_LENGTH, &name);
  return name;
}

napi_value js_set_tun_offload(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  unsigned long features = boolean_argument(&c, 1) ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 : 0;
  return c.failed ? NULL : check(env, "ioctl", ioctl(d->fd, TUNSETOFFLOAD, features));
}

napi_value js_socket(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  int family = integer_argument(&c, 0, 0, UINT8_MAX);
  int type = integer_argument(&c, 1, 0, 15);
  int protocol = integer_argument(&c, 2, 0, UINT16_MAX);
  if (c.failed) return NULL;
  int fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
  return fd < 0 ? throw_errno(env, "socket", errno) : adopt_descriptor(&c, fd);
}

napi_value js_bind(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  bytes address = bytes_argument(&c, 1);
  if (address.length > sizeof(struct sockaddr_storage)) reject(&c, 1, "a socket address");
  return c.failed ? NULL : check(env, "bind", bind(d->fd, (void *)address.data, (socklen_t)address.length));
}

napi_value js_listen(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  if (c.failed) return NULL;
  struct sockaddr_in6 address = {0}; // the port lies at the same offset in both families
  socklen_t length = sizeof address;
  if (listen(d->fd, 1) < 0 || getsockname(d->fd, (void *)&address, &length) < 0) return throw_errno(env, "listen", errno);
  return integer_value(env, ntohs(address.sin6_port));
}

napi_value js_connect(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  bytes address = bytes_argument(&c, 1);
  if (address.length > sizeof(struct sockaddr_storage)) reject(&c, 1, "a socket address");
  if (c.failed) return NULL;
  struct sockaddr_storage own;
  socklen_t length = sizeof own;
  if ((connect(d->fd, (void *)address.data, (socklen_t)address.length) < 0 && errno != EINPROGRESS) ||
      getsockname(d->fd, (void *)&own, &length) < 0) {
    return throw_errno(env, "connect", errno);
  }
  napi_value result = NULL;
  napi_create_buffer_copy(env, length, &own, NULL, &result);
  return result;
}

// Other options may hold pointers, which JS must not be able to make up.
static bool is_known_option(int level, int name) {
  switch (level) {
  case SOL_SOCKET:
    return name == SO_BINDTODEVICE;
  case SOL_PACKET:
    return name == PACKET_ADD_MEMBERSHIP;
  case IPPROTO_IPV6:
    return name == IPV6_JOIN_GROUP;
  case IPPROTO_TCP:
    return name == TCP_MD5SIG_EXT;
  default:
    return false;
  }
}

napi_value js_set_option(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  int level = integer_argument(&c, 1, 0, UINT16_MAX);
  int name = integer_argument(&c, 2, 0, UINT16_MAX);
  bytes value = bytes_argument(&c, 3);
  if (!is_known_option(level, name)) reject(&c, 2, "an option that the links use");
  if (value.length > 256) reject(&c, 3, "at most 256 bytes");
  return c.failed ? NULL : check(env, "setsockopt", setsockopt(d->fd, level, name, value.data, (socklen_t)value.length));
}

napi_value js_attach_filter(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  bytes code = bytes_argument(&c, 1);
  size_t count = code.length / sizeof(struct sock_filter);
  if (count == 0 || count > BPF_MAXINSNS || code.length % sizeof(struct sock_filter) != 0) reject(&c, 1, "a BPF program");
  if (c.failed) return NULL;
  struct sock_fprog program = {(unsigned short)count, (void *)code.data};
  return check(env, "setsockopt", setsockopt(d->fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program));
}

napi_value js_packet_drops(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  if (c.failed) return NULL;
  struct tpacket_stats stats;
  socklen_t length = sizeof stats;
  if (getsockopt(d->fd, SOL_PACKET, PACKET_STATISTICS, &stats, &length) < 0) return throw_errno(env, "getsockopt", errno);
  return integer_value(env, (int32_t)(stats.tp_drops & INT32_MAX));
}

napi_value js_enter_network(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  char path[PATH_MAX];
  string_argument(&c, 0, path, sizeof path);
  if (c.failed) return NULL;
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return throw_errno(env, "open", errno);
  int error = setns(fd, CLONE_NEWNET) < 0 ? errno : 0;
  close(fd);
  return error == 0 ? NULL : throw_errno(env, "setns", error);
}

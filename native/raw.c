// Sends through a raw IP socket whose header the kernel writes. Failures come back as a negative errno.
#include "addon.h"

#include <errno.h>
#include <netinet/in.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>

#include <linux/errqueue.h>
#include <linux/sockios.h>

#define MOST_MESSAGES 64
// More entries than any error queue holds, yet a flood of ICMP cannot keep us reading.
#define MOST_ERRORS 65536

typedef union {
  struct cmsghdr alignment;
  char space[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int))];
} way_control;

static size_t put_control(char *at, int level, int type, const void *value, size_t size) {
  struct cmsghdr *item = (void *)at;
  *item = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
  memcpy(CMSG_DATA(item), value, size);
  return CMSG_SPACE(size);
}

// Arguments 1 and 2 are the socket addresses of the destination and the source. Returns a message that has no data yet.
static struct msghdr way_arguments(call *c, way_control *control, int traffic_class) {
  bytes to = bytes_argument(c, 1), from = bytes_argument(c, 2);
  bool ipv6 = to.length == sizeof(struct sockaddr_in6);
  if (!ipv6 && to.length != sizeof(struct sockaddr_in)) reject(c, 1, "a socket address");
  if (from.length != to.length) reject(c, 2, "a socket address of the same family");
  if (c->failed) return (struct msghdr){0};

  memset(control, 0, sizeof *control);
  size_t length;
  if (ipv6) {
    struct sockaddr_in6 source;
    memcpy(&source, from.data, sizeof source);
    struct in6_pktinfo origin = {source.sin6_addr, source.sin6_scope_id};
    length = put_control(control->space, IPPROTO_IPV6, IPV6_PKTINFO, &origin, sizeof origin);
  } else {
    struct sockaddr_in source;
    memcpy(&source, from.data, sizeof source);
    struct in_pktinfo origin = {.ipi_spec_dst = source.sin_addr};
    length = put_control(control->space, IPPROTO_IP, IP_PKTINFO, &origin, sizeof origin);
  }
  if (traffic_class != 0) {
    int level = ipv6 ? IPPROTO_IPV6 : IPPROTO_IP, type = ipv6 ? IPV6_TCLASS : IP_TOS;
    length += put_control(control->space + length, level, type, &traffic_class, sizeof traffic_class);
  }
  return (struct msghdr){
      .msg_name = to.data, .msg_namelen = (socklen_t)to.length, .msg_control = control, .msg_controllen = length};
}

// Empties the error queue, which would otherwise keep poll() awake. Returns the MTU that a local error named, or 0.
static int32_t take_errors(int fd) {
  int32_t mtu = 0;
  for (int left = MOST_ERRORS; left > 0; left--) {
    union {
      struct cmsghdr alignment;
      char space[512];
    } control;
    struct msghdr message = {.msg_control = &control, .msg_controllen = sizeof control};
    if (recvmsg(fd, &message, MSG_ERRQUEUE) < 0) break;
    for (struct cmsghdr *item = CMSG_FIRSTHDR(&message); item != NULL; item = CMSG_NXTHDR(&message, item)) {
      struct sock_extended_err error;
      if (!holds(item, IPPROTO_IP, IP_RECVERR, sizeof error) && !holds(item, IPPROTO_IPV6, IPV6_RECVERR, sizeof error)) {
        continue;
      }
      memcpy(&error, CMSG_DATA(item), sizeof error);
      if (error.ee_origin == SO_EE_ORIGIN_LOCAL && error.ee_errno == EMSGSIZE) mtu = (int32_t)error.ee_info;
    }
  }
  return mtu;
}

// Such a socket says ENOBUFS both where a queue dropped the packet and where its own buffer is full.
static bool is_full(int fd) {
  int queued, limit;
  socklen_t length = sizeof limit;
  return ioctl(fd, SIOCOUTQ, &queued) == 0 && getsockopt(fd, SOL_SOCKET, SO_SNDBUF, &limit, &length) == 0 && queued > limit;
}

napi_value js_send_burst(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  way_control control;
  struct msghdr way = way_arguments(&c, &control, integer_argument(&c, 3, 0, UINT8_MAX));
  bytes headers = bytes_argument(&c, 4);
  size_t header_length = (size_t)integer_argument(&c, 5, 1, (int64_t)headers.length);
  bytes payload = bytes_argument(&c, 6);
  size_t piece = (size_t)integer_argument(&c, 7, 1, UINT16_MAX);
  if (c.failed) return NULL;

  struct mmsghdr messages[MOST_MESSAGES];
  struct iovec parts[MOST_MESSAGES][2];
  size_t count = 0, at = 0;
  do {
    size_t length = payload.length - at < piece ? payload.length - at : piece;
    parts[count][0] = (struct iovec){headers.data + count * header_length, header_length};
    parts[count][1] = (struct iovec){length > 0 ? payload.data + at : NULL, length};
    way.msg_iov = parts[count];
    way.msg_iovlen = 2;
    messages[count++] = (struct mmsghdr){way, 0};
    at += length;
  } while (at < payload.length && count < MOST_MESSAGES && (count + 1) * header_length <= headers.length);

  int sent = sendmmsg(d->fd, messages, (unsigned)count, MSG_NOSIGNAL);
  int error = errno;
  if (sent == (int)count) return integer_value(env, sent);
  take_errors(d->fd);
  return integer_value(env, sent >= 0 ? sent : error == ENOBUFS && is_full(d->fd) ? -EAGAIN : -error);
}

napi_value js_probe_mtu(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  way_control control;
  struct msghdr message = way_arguments(&c, &control, 0);
  if (c.failed) return NULL;
  // No packet can be this long, so the kernel finds the route and then refuses, before it reads any data.
  struct iovec too_long = {NULL, message.msg_namelen == sizeof(struct sockaddr_in) ? UINT16_MAX : UINT16_MAX + 1};
  message.msg_iov = &too_long;
  message.msg_iovlen = 1;
  int error = sendmsg(d->fd, &message, MSG_NOSIGNAL) < 0 ? errno : EINVAL;
  int32_t mtu = take_errors(d->fd);
  return integer_value(env, error == EMSGSIZE && mtu > 0 ? mtu : -error);
}

napi_value js_clear_errors(napi_env env, napi_callback_info info) {
  call c;
  begin_call(&c, env, info);
  descriptor *d = descriptor_argument(&c, 0);
  if (!c.failed) take_errors(d->fd);
  return NULL;
}

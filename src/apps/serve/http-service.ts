import {
  createServer as createHttpServer,
  type Server as HttpServer,
  type RequestListener,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import {
  handshakeTimeout,
  resetIfStuck,
  type Service,
  type ServiceLimits,
  type ServiceOptions,
  startService,
} from '../service.ts';

/** Answers HTTP requests within the limits. */
export async function startHttpService(options: ServiceOptions, listener: RequestListener): Promise<Service> {
  const http = createLimitedHttpServer(options.limits, listener);
  const { address, stop } = await startService(
    options,
    (socket) => http.emit('connection', socket),
    () => http.closeIdleConnections(),
  );
  // Node starts to enforce headersTimeout, and to track idle connections, at this event.
  http.emit('listening');
  return {
    address,
    stop(grace) {
      http.close();
      return stop(grace);
    },
  };
}

/** An HTTP server that listens nowhere: it is handed its connections by `emit('connection', socket)`. */
function createLimitedHttpServer(limits: ServiceLimits, listener: RequestListener): HttpServer {
  const headersTimeout = handshakeTimeout(limits);
  const options = {
    maxHeaderSize: limits.maxHeaderSize,
    headersTimeout,
    // The idle timeout bounds the rest of a request.
    requestTimeout: 0,
    keepAliveTimeout: headersTimeout,
    connectionsCheckingInterval: Math.ceil(headersTimeout / 4),
  };
  // Between responses Node's own orderly close is right: a reset would drop what the last one left in the send buffer.
  const watched: RequestListener = (request, response) => listener(request, response.on('timeout', resetIfStuck));
  // `printf 'GET ...' | nc` closes its half after the request, and still wants the answer.
  const server = Object.assign(createHttpServer(options, watched), { httpAllowHalfOpen: true });
  return server.setTimeout(limits.idleTimeout);
}

/** Runs `work` when the response's turn has come, so that a client who pipelines holds one file at a time. */
export function inTurn(response: ServerResponse, work: () => void): void {
  if (response.socket) work();
  else response.once('socket', () => process.nextTick(work));
}

export function answerPlainly(response: ServerResponse, status: number, text = STATUS_CODES[status]): void {
  const body = `${text}\n`;
  response.writeHead(status, {
    'Content-Type': 'text/plain; charset=utf-8',
    'Content-Length': Buffer.byteLength(body),
  });
  response.end(body);
}

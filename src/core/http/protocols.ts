import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import { Readable } from 'node:stream'
import { Http1Intake } from './http1.js'
import { connectionOf, Http2Intake } from './http2.js'
import { InjectedIntake } from './injected.js'
import type { Intake, IntakeOwner, IntakeSettings } from './intake.js'
import { isHttp2, isServed, type RawRequest, type RawResponse } from './messages.js'

/** False only if the request surely has no body. On HTTP/2, a POST may have a body and no Content-Length. */
export function mayHaveBody(raw: RawRequest): boolean {
  if (isHttp2(raw)) return !raw.stream.endAfterHeaders
  const length = raw.headers['content-length']
  if ((length !== undefined && length !== '0') || raw.headers['transfer-encoding'] !== undefined) return true
  if (isServed(raw) || !(raw instanceof Readable)) return false
  const injected = (raw as { _lightMyRequest?: { payload: unknown } })._lightMyRequest
  return injected === undefined ? raw.method !== 'GET' && raw.method !== 'HEAD' : injected.payload !== null
}

export function intakeFor(raw: RawRequest, res: RawResponse, settings: IntakeSettings, owner: IntakeOwner): Intake {
  if (isHttp2(raw)) return new Http2Intake(raw, res as Http2ServerResponse, settings, owner, connectionOf(raw))
  if (isServed(raw)) return new Http1Intake(raw as IncomingMessage, res as ServerResponse, settings, owner)
  return new InjectedIntake(raw, res, settings, owner)
}

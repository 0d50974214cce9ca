// Types for editors; browsers never load this file. Messages are those of mcptt.v1 in protojson, which leaves out empty fields.

/**
 * @typedef {{signedIn: boolean, name: string, canWrite: boolean, oidc: boolean, domain: string}} Session
 * @typedef {{latitude?: number, longitude?: number}} Position
 * @typedef {{sipStatus?: number, warning?: number, warningText?: string, clause?: string, reason?: string}} Refusal
 * @typedef {{refusal?: Refusal, meaning?: string, decidedBy?: string}} Explanation
 * @typedef {{userId: string, clientId?: string, alias?: string, priority?: number, receiveOnly?: boolean, constituentGroupId?: string}} Participant
 * @typedef {{id: string, groupId?: string, type?: string, class?: string, broadcast?: boolean, originatorId?: string, calleeId?: string,
 *   startTime?: string, replica?: string, constituentGroupIds?: string[], temporaryGroupId?: string, talkerIds?: string[],
 *   queuedIds?: string[], participantCount?: number, participants?: Participant[]}} Call
 * @typedef {{groupId?: string, pairIds?: string[], class: string, callerIds?: string[], position?: Position}} Emergency
 * @typedef {{userId: string, groupId?: string, peerId?: string, organisation?: string, position?: Position, raiseTime?: string}} Alert
 * @typedef {{id: string, groupIds?: string[], userIds?: string[], creatorId?: string, createTime?: string}} Regroup
 * @typedef {{traceId: string, userId?: string, groupId?: string, callId?: string, startTime: string, endTime: string, running?: boolean}} Trace
 * @typedef {{id: string, kind: string, name?: string, replica?: string, address?: string}} Lane
 * @typedef {{id: string, time: string, from: Lane, to: Lane, protocol: string, summary: string, text?: string, transport?: string,
 *   userId?: string, groupId?: string, callId?: string, sipCallId?: string, explanation?: Explanation}} Message
 * @typedef {{kind: string, bounds: number[], counts: string[]}} Histogram
 * @typedef {{time: string, startTime: string, calls?: number, clients?: number, cpuSeconds?: number, memoryBytes?: string, delays?: Histogram[]}} Load
 * @typedef {{service: string, name: string, address?: string, draining?: boolean, load?: Load}} Replica
 * @typedef {{action?: string, callId?: string, groupId?: string, userId?: string, reason?: string}} CallEvent
 * @typedef {{time: string, call?: CallEvent, floor?: CallEvent, emergency?: CallEvent & {class?: string},
 *   regroup?: {action: string, regroupId: string}, refusal?: CallEvent & {method: string, refusal?: Refusal, source?: string},
 *   admin?: {subject: string, method: string, target?: string, outcome: string}}} SystemEvent
 */

/**
 * App is what every part of the page is given. It lasts from sign-in to sign-out.
 * @typedef {object} App
 * @property {Session} session
 * @property {import('./api.js').Api} api
 * @property {import('./live.js').Live} live
 * @property {import('./names.js').Names} names
 * @property {import('./delays.js').Delays} delays
 * @property {import('./dialog.js').Dialog} dialog
 * @property {() => void} redraw Asks for the page to be drawn again soon.
 */

/**
 * A View is opened with the ID in its address, and stops its work when the signal aborts. It returns what draws it.
 * @typedef {(app: App, signal: AbortSignal, id: string) => () => import('./dom.js').Content} View
 */

export {};

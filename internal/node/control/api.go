// Package control is the API through which a command works on a node, whether
// or not the node's daemon is running. The command reads and writes the
// operator's files itself, because a sandboxed daemon cannot.
//
// The API is unencrypted HTTP/2 over one byte stream: the daemon's Unix socket,
// a pipe to a node that was opened for this one command, or ssh to a Gateway in
// front of either. Calls on a stream may be concurrent. Each is a POST to one of
// the routes below.
//
//   - The request body starts with the arguments, encoded with gob, which keeps
//     binary data and file names that are not UTF-8 as they are.
//   - The Arguments header names the arguments that are set, so that a daemon
//     refuses a call that it would understand only in part.
//   - A failure is reported in the trailers, as a Code and a message, because a
//     streamed response can fail after it has begun.
package control

// apiVersion is the first element of every route's path. Adding a route or a
// field needs no new version. Renaming a field of a response, or changing what
// any field means, does.
const apiVersion = "v1"

// The routes of the API. A unary route returns one value. A streaming route
// reads or writes a body of any length, which its handler's comment describes. In
// a signing route, the node asks the command for signatures.
//
// A session that is confined to one set may call only the routes that are marked
// forReleasing. Mark one only if it reveals and changes nothing outside that set.
var (
	// The node as a whole.
	routeHello       = unary("hello", (*session).hello).forReleasing()
	routeStatus      = unary("status", (*session).status)
	routeSettle      = unary("settle", (*session).settle).forReleasing()
	routeConfig      = unary("config", (*session).activeSettings)
	routeReload      = unary("config/reload", (*session).reload)
	routeReadSources = unary("sources/read", (*session).readSources)
	routeConfine     = unary("confine", (*session).confine)
	routeBackup      = streaming("store/backup", (*session).backup)
	routeTrustStore  = unary("store/trust", (*session).trustStore)
	routeVerify      = streaming("verify/mirrors", (*session).verifyMirrors)
	routeVerifySets  = unary("verify/sets", (*session).verifySets)

	// What the node holds.
	routeList = streaming("catalog/list", (*session).list)
	routeLog  = streaming("catalog/log", (*session).log)
	routeShow = unary("catalog/show", (*session).show)

	// Records.
	routePublish  = signing("records/publish", (*session).publish)
	routeCancel   = signing("records/cancel", (*session).cancel)
	routeWithdraw = signing("records/withdraw", (*session).withdraw)
	routeAwait    = unary("records/await", (*session).awaitRecords)
	routeHeld     = unary("records/held", (*session).held)

	// One set. Every request here is a setRequest, and touches no other set.
	routeHear            = unary("set/hear", (*session).hear).forReleasing()
	routeAdopt           = unary("set/adopt", (*session).adopt)
	routeOpenSet         = unary("set/open", (*session).openSet).forReleasing()
	routePages           = unary("set/pages", (*session).pages).forReleasing()
	routeObject          = unary("set/object", (*session).object).forReleasing()
	routeMissing         = unary("set/missing", (*session).missing).forReleasing()
	routeUpload          = streaming("set/upload", (*session).upload).forReleasing()
	routeSpareRoom       = unary("set/room", (*session).spareRoom).forReleasing()
	routeMakeRoom        = unary("set/room/make", (*session).makeRoom).forReleasing()
	routeDrop            = unary("set/drop", (*session).drop)
	routeStatCache       = unary("set/stat-cache", (*session).statCache).forReleasing()
	routeSaveStatCache   = unary("set/stat-cache/save", (*session).saveStatCache).forReleasing()
	routeExtendStatCache = unary("set/stat-cache/extend", (*session).extendStatCache).forReleasing()
	routeLastFlags       = unary("set/flags", (*session).lastFlags).forReleasing()
	routeSaveLastFlags   = unary("set/flags/save", (*session).saveLastFlags).forReleasing()
	routeRelease         = unary("set/release", (*session).release).forReleasing()
	routeAwaitRelease    = unary("set/await", (*session).awaitRelease).forReleasing()

	// Mail that is carried by hand, and mail that was set aside.
	routePack        = streaming("mail/pack", (*session).pack)
	routeFinder      = unary("mail/finder", (*session).finder)
	routeTossFile    = streaming("mail/toss/file", (*session).tossFile)
	routeTossInbound = unary("mail/toss/inbound", (*session).tossInbound)
	routeNetmail     = unary("mail/netmail", (*session).netmail)
	routeListBad     = unary("bad/list", (*session).listBad)
	routeRetryBad    = unary("bad/retry", (*session).retryBad)
	routePurgeBad    = unary("bad/purge", (*session).purgeBad)

	// Other nodes.
	routeTrace        = unary("nodes/trace", (*session).trace)
	routeForget       = unary("nodes/forget", (*session).forget)
	routeInvite       = unary("nodes/invite", (*session).invite)
	routeRetire       = unary("nodes/retire", (*session).retire)
	routeLoadedLinks  = unary("links/loaded", (*session).loadedLinks).forReleasing()
	routeWaitProgress = unary("wait/progress", (*session).waitProgress).forReleasing()
	routeReconcile    = unary("links/reconcile", (*session).reconcile)
	routeAskHub       = unary("areafix/request", (*session).askHub)
	routeAwaitHub     = unary("areafix/await", (*session).awaitHub)
)

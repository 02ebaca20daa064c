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
	routeHello       = unary("hello", ofNode, (*nodeHandlers).hello).forReleasing()
	routeStatus      = unary("status", ofNode, (*nodeHandlers).status)
	routeSettle      = unary("settle", ofNode, (*nodeHandlers).settle).forReleasing()
	routeConfig      = unary("config", ofNode, (*nodeHandlers).activeSettings)
	routeReload      = unary("config/reload", ofNode, (*nodeHandlers).reload)
	routeReadSources = unary("sources/read", ofNode, (*nodeHandlers).readSources)
	routeConfine     = unary("confine", ofConfinement, (*confinement).confine)
	routeBackup      = streaming("store/backup", ofNode, (*nodeHandlers).backup)
	routeTrustStore  = unary("store/trust", ofNode, (*nodeHandlers).trustStore)
	routeVerify      = streaming("verify/mirrors", ofNode, (*nodeHandlers).verifyMirrors)
	routeVerifySets  = unary("verify/sets", ofNode, (*nodeHandlers).verifySets)

	// What the node holds.
	routeList = streaming("catalog/list", ofCatalog, (*catalogHandlers).list)
	routeLog  = streaming("catalog/log", ofCatalog, (*catalogHandlers).log)
	routeShow = unary("catalog/show", ofCatalog, (*catalogHandlers).show)

	// Records.
	routePublish  = signing("records/publish", (*recordHandlers).publish)
	routeCancel   = signing("records/cancel", (*recordHandlers).cancel)
	routeWithdraw = signing("records/withdraw", (*recordHandlers).withdraw)
	routeAwait    = unary("records/await", ofRecords, (*recordHandlers).awaitRecords)
	routeHeld     = unary("records/held", ofRecords, (*recordHandlers).held)

	// One set. Every request here is a setRequest, and touches no other set.
	routeHear            = unary("set/hear", ofSets, (*setHandlers).hear).forReleasing()
	routeAdopt           = unary("set/adopt", ofSets, (*setHandlers).adopt)
	routeOpenSet         = unary("set/open", ofSets, (*setHandlers).openSet).forReleasing()
	routePages           = unary("set/pages", ofSets, (*setHandlers).pages).forReleasing()
	routeObject          = unary("set/object", ofSets, (*setHandlers).object).forReleasing()
	routeMissing         = unary("set/missing", ofSets, (*setHandlers).missing).forReleasing()
	routeUpload          = streaming("set/upload", ofSets, (*setHandlers).upload).forReleasing()
	routeSpareRoom       = unary("set/room", ofSets, (*setHandlers).spareRoom).forReleasing()
	routeMakeRoom        = unary("set/room/make", ofSets, (*setHandlers).makeRoom).forReleasing()
	routeDrop            = unary("set/drop", ofSets, (*setHandlers).drop)
	routeStatCache       = unary("set/stat-cache", ofSets, (*setHandlers).statCache).forReleasing()
	routeSaveStatCache   = unary("set/stat-cache/save", ofSets, (*setHandlers).saveStatCache).forReleasing()
	routeExtendStatCache = unary("set/stat-cache/extend", ofSets, (*setHandlers).extendStatCache).forReleasing()
	routeLastFlags       = unary("set/flags", ofSets, (*setHandlers).lastFlags).forReleasing()
	routeSaveLastFlags   = unary("set/flags/save", ofSets, (*setHandlers).saveLastFlags).forReleasing()
	routeRelease         = unary("set/release", ofSets, (*setHandlers).release).forReleasing()
	routeAwaitRelease    = unary("set/await", ofSets, (*setHandlers).awaitRelease).forReleasing()

	// Mail that is carried by hand, and mail that was set aside.
	routePack        = streaming("mail/pack", ofMail, (*mailHandlers).pack)
	routeFinder      = unary("mail/finder", ofMail, (*mailHandlers).finder)
	routeTossFile    = streaming("mail/toss/file", ofMail, (*mailHandlers).tossFile)
	routeTossInbound = unary("mail/toss/inbound", ofMail, (*mailHandlers).tossInbound)
	routeNetmail     = unary("mail/netmail", ofMail, (*mailHandlers).netmail)
	routeListBad     = unary("bad/list", ofMail, (*mailHandlers).listBad)
	routeRetryBad    = unary("bad/retry", ofMail, (*mailHandlers).retryBad)
	routePurgeBad    = unary("bad/purge", ofMail, (*mailHandlers).purgeBad)

	// Other nodes.
	routeTrace        = unary("nodes/trace", ofPeers, (*peerHandlers).trace)
	routeForget       = unary("nodes/forget", ofPeers, (*peerHandlers).forget)
	routeInvite       = unary("nodes/invite", ofPeers, (*peerHandlers).invite)
	routeRetire       = unary("nodes/retire", ofPeers, (*peerHandlers).retire)
	routeLoadedLinks  = unary("links/loaded", ofNode, (*nodeHandlers).loadedLinks).forReleasing()
	routeWaitProgress = unary("wait/progress", ofProgress, (*latestProgress).get).forReleasing()
	routeReconcile    = unary("links/reconcile", ofPeers, (*peerHandlers).reconcile)
	routeAskHub       = unary("areafix/request", ofPeers, (*peerHandlers).askHub)
	routeAwaitHub     = unary("areafix/await", ofPeers, (*peerHandlers).awaitHub)
)

package fnsl

import (
	"strings"

	"github.com/fnsrelay/fnsrelay/internal/format/grammar"
)

// The grammar of FNSL 5 to 14, in the specification's order. Every attribute
// is required wherever it applies. Rules that span values are in rules.go. What
// is Open is what a later version may add to (FNSL 3.6).

type (
	element   = grammar.Element[*checker]
	attribute = grammar.Attribute[*checker]
	child     = grammar.Child[*checker]
)

var (
	overHTTP      = grammar.Switch{Name: "FROGANS-PROTOCOL", Syntax: protocol}.Is("HTTP")
	updateByDate  = grammar.Switch{Name: "SUGGEST-UPDATE", Syntax: suggestion}.Is("DATE")
	onMainNetwork = &grammar.Condition{Text: `with NETWORK="frogans"`, Test: func(at grammar.Place) (holds, known bool) {
		network := at.Root.Child("RECORD").Value("NETWORK")
		return strings.EqualFold(network, "frogans"), isNetwork(network)
	}}
)

func isOn(name string) *grammar.Condition { return grammar.Switch{Name: name, Syntax: onOff}.Is("ON") }

var rootElement = &element{
	Name: "FROGANS-FNSL", Section: "5",
	Attributes: []attribute{
		{Name: "VERSION", Syntax: languageVersion},
	},
	Children: []child{grammar.One(recordElement), grammar.One(signatureElement)},
	Rule:     rootRules,
}

var recordElement = &element{
	Name: "RECORD", Section: "6", Open: grammar.OtherAttributes,
	Attributes: []attribute{
		{Name: "NETWORK", Syntax: networkName},
		{Name: "TTL", Syntax: grammar.WholeNumber(0, 525600)},
		{Name: "EXPIRATION", Syntax: date},
		{Name: "UID", Syntax: uniqueID},
	},
	Children: []child{
		grammar.Optional(setupElement),
		grammar.Optional(certificateElement),
		grammar.Optional(topologyElement),
		grammar.Optional(lookupElement),
		grammar.Optional(errorElement),
		grammar.Optional(statusElement),
		grammar.Optional(updateElement),
	},
	Rule: recordRules,
}

var setupElement = &element{
	Name: "SETUP", Section: "7", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "WEBSITE-SETUP", Syntax: setupURL},
		{Name: "FORWARD-ADDRESS", Syntax: onOff},
	},
}

var certificateElement = &element{
	Name: "CERTIFICATE", Section: "8", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "OPERATOR-NAME", Syntax: prose(64, ".-',()&#@!?*:%")},
		{Name: "OPERATOR-ADDRESS", Syntax: prose(128, ".-',()&#/+_")},
		{Name: "LICENSE-TYPE", Syntax: prose(128, ".-',()&#@!?*:%/+_")},
		{Name: "LICENSE-DESCRIPTION", Syntax: prose(128, ".-',()&#@!?*:%/+_")},
		{Name: "LICENSE-REF", Syntax: licenseRef},
		{Name: "LICENSE-VALIDITY", Syntax: date},
		{Name: "LICENSE-PROVIDER", Syntax: prose(64, ".-',()&#@!?*:%")},
		{Name: "PRIVATE-NETWORK", Syntax: onOff},
		{Name: "WEBSITE-HELP", Syntax: webPageURL},
		{Name: "ADDRESS-COLOR", Syntax: color},
		{Name: "ADDRESS-BGCOLOR", Syntax: color},
		{Name: "CERTIFICATE-DIRECTORY-HTTP", Syntax: directoryURL},
		{Name: "CERTIFICATE-DIRECTORY-B-HTTP", Syntax: directoryURL},
		{Name: "TOPOLOGY-DIRECTORY-HTTP", Syntax: directoryURL},
		{Name: "TOPOLOGY-DIRECTORY-B-HTTP", Syntax: directoryURL},
		{Name: "NETWORK-KEY-LENGTH", Syntax: grammar.OneOf("2048")},
		{Name: "NETWORK-KEY-EXPONENT", Syntax: keyExponent},
		{Name: "NETWORK-KEY-MODULUS", Syntax: base64Number},
		{Name: "NETWORK-KEY-VERIFY", Syntax: signature},
		{Name: "PLAYER-REFERENCE-NETWORK", Syntax: networkName},
		{Name: "PRIVATE-REFERENCE", Syntax: onOff},
		{Name: "STATUS-DIRECTORY-HTTP", Syntax: directoryURL},
		{Name: "STATUS-DIRECTORY-B-HTTP", Syntax: directoryURL},
	},
	Rule: certificateRules,
}

var topologyElement = &element{
	Name: "TOPOLOGY", Section: "9", Open: grammar.OtherElements,
	Children: []child{grammar.Between(1, 32, serverElement)},
}

var serverElement = &element{
	Name: "SERVER", Section: "9", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "LOOKUP-DIRECTORY-HTTP", Syntax: directoryURL},
		{Name: "LOOKUP-PROGRAM", Syntax: onOff},
		{Name: "LOOKUP-PROGRAM-NAME", Syntax: programName, OnlyIf: isOn("LOOKUP-PROGRAM")},
		{Name: "SERVER-CAPACITY", Syntax: grammar.WholeNumber(1, 999999)},
	},
}

var lookupElement = &element{
	Name: "LOOKUP", Section: "10", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "ADDRESS", Syntax: frogansAddress},
		{Name: "ON-LINE", Syntax: onOff},
		{Name: "ADULT-FILTER", Syntax: onOff},
		{Name: "ADDRESS-VALIDITY", Syntax: date},
	},
	Children: []child{
		grammar.One(hostElement).OnlyIf(isOn("ON-LINE")),
		grammar.One(menuElement),
	},
	Rule: lookupRules,
}

var hostElement = &element{
	Name: "HOST", Section: "10", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "USER-AUTHENTICATION", OtherValues: true,
			Syntax: grammar.OneOf("NO-REQUEST", "PID-STANDARD", "PID-GROUPED", "LOGINPW-STANDARD", "LOGINPW-GROUPED")},
		{Name: "FROGANS-PROTOCOL", Syntax: protocol, OtherValues: true},
		{Name: "FROGANS-DIRECTORY-HTTP", Syntax: frogansURL, OnlyIf: overHTTP},
		{Name: "FROGANS-HOME-SLIDE", Syntax: grammar.RootPath},
		{Name: "FSDL-VERSION", Syntax: grammar.OneOf("FSDL2.1"), OtherValues: true},
		{Name: "FSDL-ENCODING", Syntax: grammar.OneOf("UTF-8", "UTF-16"), OtherValues: true},
	},
}

var menuElement = &element{
	Name: "MENU", Section: "10", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "SEND-FRIEND", Syntax: onOff},
		{Name: "WEBSITE-LINK", Syntax: onOff},
		{Name: "WEBSITE-LINK-HTTP", Syntax: linkURL, OnlyIf: isOn("WEBSITE-LINK")},
		{Name: "FROGANS-FAMILY", Syntax: family},
		{Name: "FROGANS-GROUP", Syntax: group},
		{Name: "HAND-OVER", Syntax: onOff, OnlyIf: onMainNetwork},
	},
}

var errorElement = &element{
	Name: "ERROR", Section: "11", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "ERROR-CODE", Syntax: grammar.OneOf("700", "701", "703", "704")},
	},
}

var statusElement = &element{
	Name: "STATUS", Section: "12", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "PLAYER-PLATFORM", Syntax: platform},
		{Name: "UPDATE-PLAYER-VERSION", Syntax: playerVersion},
		{Name: "UPDATE-DIRECTORY-HTTP", Syntax: directoryURL},
		{Name: "UPDATE-DIRECTORY-B-HTTP", Syntax: directoryURL},
		{Name: "UPDATE-WEBSITE-INFO", Syntax: webPageURL},
		{Name: "UPDATE-WEBSITE-HELP", Syntax: webPageURL},
	},
	Children: []child{grammar.Between(0, 512, playerElement)},
	Rule:     playersAreOlderAndUnique,
}

var playerElement = &element{
	Name: "PLAYER", Section: "12", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "PLAYER-VERSION", Syntax: playerVersion},
		{Name: "SUGGEST-UPDATE", Syntax: suggestion},
		{Name: "PLAYER-VALIDITY", Syntax: date, OnlyIf: updateByDate},
	},
}

var updateElement = &element{
	Name: "UPDATE", Section: "13", Open: grammar.OtherElements,
	Attributes: []attribute{
		{Name: "PLAYER-PLATFORM", Syntax: platform},
		{Name: "PLAYER-VERSION", Syntax: playerVersion},
		{Name: "FILE-NAME", Syntax: fileName},
	},
	Children: []child{grammar.One(binaryElement)},
}

var binaryElement = &element{Name: "BINARY", Section: "13", Text: "Base64 text", Rule: binaryInflates}

var signatureElement = &element{Name: "SIGNATURE", Section: "14", Text: "Base64 text", Rule: signatureDecodes}

package phonebook

import "github.com/fnsrelay/fnsrelay/internal/format/grammar"

// The DTD of section 7, with two repairs: pricingInformation is declared, and
// an entry within a pop needs no id. What only the prose says is in rules.go.

type (
	element   = grammar.Element[*checker]
	attribute = grammar.Attribute[*checker]
	child     = grammar.Child[*checker]
)

var bookElement = &element{
	Name: "phoneBook", Section: "5.1", Ordered: true,
	Attributes: []attribute{
		{Name: "name", Syntax: grammar.AnyValue},
		{Name: "version", Syntax: counter},
	},
	Children: []child{
		grammar.Between(1, grammar.Unlimited, popElement),
		grammar.Many(setupElement),
		grammar.Many(supportElement),
		grammar.Many(providerElement),
	},
	Rule: bookRules,
}

var popElement = &element{
	Name: "pop", Section: "5.2", Ordered: true,
	Attributes: []attribute{{Name: "entryVersion", Syntax: counter}},
	Children: []child{
		grammar.One(advised(telephoneNumber, text("address", "6.1.1",
			attribute{Name: "family", Syntax: listed("E164", "X121")},
			attribute{Name: "countryCode", Syntax: grammar.AnyValue, Optional: true},
			attribute{Name: "areaCode", Syntax: grammar.AnyValue, Optional: true}))),
		grammar.Between(1, grammar.Unlimited, mediaElement),
		grammar.Optional(advised(rate, text("minBitsPerSecond", "6.1.3"))),
		grammar.Optional(advised(rate, text("maxBitsPerSecond", "6.1.4"))),
		grammar.Many(empty("popProperty", "6.1.5", attribute{
			Name:   "type",
			Syntax: listed("MPPP", "MOBIP", "MCRX", "MCTX"),
		})),
		grammar.Many(empty("tunnelProto", "6.1.6",
			attribute{Name: "type", Syntax: listed("L2TP", "PPTP", "L2F", "ATMP", "AHT", "ESPT", "IPIP", "MIP", "GRE")})),
		grammar.Optional(text("dialScript", "6.1.7", attribute{Name: "type", Syntax: grammar.AnyValue, Optional: true})),
		grammar.Optional(text("pricingInformation", "6.1.8"), text("pricing", "6.1.8")),
		grammar.Optional(text("city", "6.1.9")),
		grammar.Optional(text("region", "6.1.10")),
		grammar.Optional(text("country", "6.1.11")),
		grammar.Optional(setupElement, pointerTo("setup", "6.1.12")),
		grammar.Optional(supportElement, supportPointer),
		grammar.Optional(providerElement, pointerTo("provider", "6.1.14")),
	},
	Rule: ratesAreInOrder,
}

var mediaElement = &element{
	Name: "media", Section: "6.1.2",
	Children: []child{grammar.Between(1, grammar.Unlimited,
		medium("viaMODEM", "6.1.2.1", "V21", "V22", "V29", "V32", "V32B", "V34", "V34B", "V90"),
		medium("viaISDN", "6.1.2.2", "V110L", "V110H", "V120L", "V120H", "X75", "HDLC"),
		medium("viaATM", "6.1.2.3", "RFC2364"),
		medium("viaFR", "6.1.2.4", "RFC1973"),
		medium("viaX25", "6.1.2.5", "RFC1598"),
	)},
}

var setupElement = &element{
	Name: "setup", Section: "5.3", Ordered: true,
	Attributes: []attribute{id},
	Children: []child{
		grammar.Many(ipAddress("dnsServerAddress", "6.2.1")),
		grammar.Many(server("nntpServerName", "6.2.2")),
		grammar.Many(server("smtpServerName", "6.2.3")),
		grammar.Many(server("popServerName", "6.2.4")),
		grammar.Many(server("imapServerName", "6.2.5")),
		grammar.Many(server("wwwProxyServerName", "6.2.6")),
		grammar.Many(server("ftpProxyServerName", "6.2.7")),
		grammar.Many(server("winsockProxyServerName", "6.2.8")),
		grammar.Optional(ipAddress("defaultGatewayAddress", "6.2.9")),
		grammar.Optional(text("userNamePrefix", "6.2.11")),
		grammar.Optional(text("userNameSuffix", "6.2.10")),
	},
}

var supportElement = &element{
	Name: "support", Section: "5.4",
	Attributes: []attribute{id, {Name: "language", Syntax: nameTokens, Optional: true}},
	Children: []child{grammar.Between(1, grammar.Unlimited,
		advised(telephoneNumber, text("supportTelephoneNumber", "6.3.1")),
		advised(mailURL, text("supportMailtoURL", "6.3.2")),
	)},
}

var providerElement = &element{
	Name: "provider", Section: "5.5", Ordered: true,
	Attributes: []attribute{id},
	Children: []child{
		grammar.Optional(text("providerName", "6.4.1")),
		grammar.Optional(&element{
			Name:       "providerIcon",
			Section:    "6.4.2",
			Text:       "Base64 text",
			Attributes: []attribute{notation("B64JPG", "B64GIF")},
			Rule:       iconIsAnImage,
		}),
		grammar.Optional(advised(webURL, text("wwwURL", "6.4.3"))),
		grammar.Optional(advised(mailURL, text("generalMailtoURL", "6.4.4"))),
		grammar.Optional(advised(mailURL, text("billingMailtoURL", "6.4.5"))),
		further("businessCategory"), further("x121Address"), further("registeredAddress"),
		further("destinationIndicator"), further("preferredDeliveryMethod"), further("telexNumber"),
		further("teletexTerminalIdentifier"), further("telephoneNumber"), further("internationalISDNNumber"),
		further("facsimileTelephoneNumber"), further("street"), further("postOfficeBox"), further("postalCode"),
		further("postalAddress"), further("physicalDeliveryOfficeName"), further("description"),
		grammar.Many(supportPointer),
	},
}

var (
	// bookRules demands the id of an entry that pops share.
	id             = attribute{Name: "id", Syntax: xmlName, Optional: true, Rule: defineID}
	supportPointer = pointerTo("support", "6.1.13")
)

func text(name, section string, attributes ...attribute) *element {
	return &element{Name: name, Section: section, Text: "text", Attributes: attributes}
}

func empty(name, section string, only attribute) *element {
	return &element{Name: name, Section: section, Empty: true, Attributes: []attribute{only}}
}

func further(name string) child { return grammar.Optional(text(name, "6.4.6")) }

func medium(name, section string, types ...string) *element {
	return empty(name, section, attribute{Name: "type", Syntax: listed(types...), Optional: true})
}

func pointerTo(kind, section string) *element {
	return empty(kind+"Ptr", section, attribute{Name: kind + "ID", Syntax: xmlNames, Optional: true, Rule: notePointer})
}

func notation(names ...string) attribute {
	return attribute{Name: "value", Syntax: listed(names...), Optional: true}
}

func server(name, section string) *element {
	return advised(hostName, text(name, section, notation("FQDN")))
}

func ipAddress(name, section string) *element {
	e := text(name, section, notation("IPADR"))
	e.Rule = addressIsDotted
	return e
}
